import { MemoryCache, type HTTPSessionOptions } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { setUp } from '../../support/manager';
import { json, type Handler } from '../../support/server';

export const FRESH = { 'cache-control': 'max-age=60' };

/** Answers 1, then 2, and so on, so that a reply's data says which request fetched it. */
export function counting(headers: Record<string, string> = FRESH, status = 200): Handler {
  let count = 0;
  return (request, response) => json(++count, status, headers)(request, response);
}

export function setUpCached(handler: Handler | Handler[] = counting(), options: HTTPSessionOptions = {}) {
  return setUp(handler, { cache: new MemoryCache(), ...options });
}

/** Moves `Date.now` by some seconds until the test ends. Timers are left alone. */
export function passTime(seconds: number) {
  const now = Date.now;
  Date.now = () => now() + seconds * 1000;
  afterTest(() => (Date.now = now));
}

/** A store whose contents a test can look at and change. */
export function openStore() {
  const values = new Map();
  return {
    values,
    get: async (key): Promise<unknown> => values.get(key),
    set: async (key, value): Promise<unknown> => values.set(key, value),
    delete: async (key): Promise<unknown> => values.delete(key),
  };
}

/** Sends the head and part of the body, then drops the connection. */
export const cutShort: Handler = (request, response) => {
  response.writeHead(200, { ...FRESH, 'content-length': 100 }).write('part', () => request.raw.socket.destroy());
};
