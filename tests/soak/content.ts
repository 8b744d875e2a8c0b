/** Text that names its call all the way through, so that a stray piece of another call's is noticed. */
export function textFor(call: number, size: number) {
  return ''.padEnd(size, `call-${call}.`);
}

export function replyFor(call: number, size: number) {
  return Buffer.from(JSON.stringify({ call, text: textFor(call, size) }));
}

export const FILE_TEXT = textFor(-1, 100_000);
