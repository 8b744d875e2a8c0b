/** Text that names its call all the way through, so that a stray piece of another call's is noticed. */
export function textFor(call: number, size: number) {
  return ''.padEnd(size, `call-${call}.`);
}

export function replyFor(call: number, size: number) {
  return Buffer.from(JSON.stringify({ call, text: textFor(call, size) }));
}

export const FILE_TEXT = textFor(-1, 100_000);

export const EVENT_COUNT = 4;

/** A call's response in pieces, as the events that follow `lastId`. */
export function eventsFor(call: number, size: number, lastId: number) {
  const text = replyFor(call, size).toString();
  const length = Math.ceil(text.length / EVENT_COUNT);
  const event = (_, index: number) => `id: ${index + 1}\ndata: ${text.slice(index * length, (index + 1) * length)}\n\n`;
  return Buffer.from(Array.from({ length: EVENT_COUNT }, event).slice(lastId).join(''));
}
