import { HTTPSessionManager, ReachabilityManager } from 'http-session-manager';

const [url] = process.argv.slice(2);
const signal = AbortSignal.timeout(20_000);
const api = new HTTPSessionManager(url);
const retry = { max: Infinity };

const waits = [
  api.get('x', null, { signal, waitsForConnectivity: true }),
  api.get('x', null, { signal, retry }),
  api.get(url.replace('127.0.0.1', 'localhost'), null, { signal, retry, waitsForConnectivity: true }),
  ReachabilityManager.forHost(url).waitUntilReachable({ signal }),
];
const outcomes = await Promise.allSettled(waits);
console.log(JSON.stringify(outcomes.map(({ reason }) => ({ code: reason?.code, message: reason?.message }))));
