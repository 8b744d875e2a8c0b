import { createRequire } from 'node:module';

const report = {};
for (const entryPoint of process.argv.slice(2)) {
  const imported = await import(entryPoint);
  const required = createRequire(import.meta.url)(entryPoint);
  const names = Object.keys(required);
  const same = names.filter((name) => imported[name] === required[name]);
  report[entryPoint] = { same, different: names.filter((name) => !same.includes(name)) };
}
console.log(JSON.stringify(report));
