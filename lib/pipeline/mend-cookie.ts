const LATEST_DATE = Date.UTC(9999, 0);
const MAX_AGE = /^\s*max-age\s*=\s*(-?\d+)\s*$/i;
const LIFETIME = /^\s*(?:max-age|expires)\s*=/i;
const PATH = /^\s*path\s*=/i;

/**
 * Rewrites a Set-Cookie value around two faults of tough-cookie. It counts Max-Age from a cookie's last use, so that
 * one in use never expires (RFC 6265 §5.2.2). And it decodes a request's path but not Path, so that they never match.
 */
export function mendCookie(cookie: string): string {
  const [pair, ...given] = cookie.split(';');
  const attributes = given.map((attribute) => (PATH.test(attribute) ? decoded(attribute) : attribute));
  const seconds = Number(attributes.flatMap((attribute) => MAX_AGE.exec(attribute)?.[1] ?? []).at(-1));
  if (!(seconds > 0)) return [pair, ...attributes].join(';');
  const expiry = new Date(Math.min(Math.ceil(Date.now() / 1000 + seconds) * 1000, LATEST_DATE));
  return [pair, ...attributes.filter((each) => !LIFETIME.test(each)), ` Expires=${expiry.toUTCString()}`].join(';');
}

function decoded(attribute: string): string {
  try {
    return decodeURI(attribute);
  } catch {
    return attribute;
  }
}
