import type { Handler } from './server';

/** Writes one byte every `interval` ms, `count` times. */
export function drip(interval: number, count = Infinity): Handler {
  return (_, response) => {
    let left = count;
    const timer = setInterval(() => (left-- > 0 ? response.write('.') : response.end()), interval);
    response.on('close', () => clearInterval(timer)).flushHeaders();
  };
}
