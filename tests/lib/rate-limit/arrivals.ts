import { json, type Handler } from '../../support/server';

/** Wraps a server's handlers, the last of which repeats, and notes when each request arrives. */
export function timed(...handlers: Handler[]) {
  const times: number[] = [];
  const handler: Handler = (request, response) => {
    const handle = handlers[Math.min(times.push(performance.now()), handlers.length) - 1] ?? json({});
    return handle(request, response);
  };
  return { times, handler };
}

/** The most arrivals in any window of `per` milliseconds. */
export function busiestWindow(times: number[], per: number) {
  return Math.max(...times.map((start) => times.filter((time) => time >= start && time < start + per).length));
}
