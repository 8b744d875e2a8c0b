// Prints whether a URL can be reached through a proxy.
import process from 'node:process';
import { ReachabilityManager } from 'http-session-manager';

const [url, proxy] = process.argv.slice(2);
console.log(await ReachabilityManager.forHost(url, { proxy }).check());
