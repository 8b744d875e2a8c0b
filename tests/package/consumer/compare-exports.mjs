import { createRequire } from 'node:module';
import * as imported from 'http-session-manager';

const required = createRequire(import.meta.url)('http-session-manager');

const names = Object.keys(required);
const same = names.filter((name) => imported[name] === required[name]);
console.log(JSON.stringify({ same, different: names.filter((name) => !same.includes(name)) }));
