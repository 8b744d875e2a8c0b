/** Matches the error for a bad argument, whose message holds `words`. */
export function refused(words: string) {
  return expect.objectContaining({ code: 'ERR_INVALID_REQUEST', message: expect.stringContaining(words) });
}
