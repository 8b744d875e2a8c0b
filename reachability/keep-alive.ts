/** A timer that does nothing but keep the process alive until it is cleared. */
export function keepAlive(): NodeJS.Timeout {
  return setInterval(() => {}, 2 ** 30);
}
