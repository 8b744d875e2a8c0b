/** `url`, with the user and password of `from` if it is on the same origin and has none of its own. */
export function withUserOf({ origin, username, password }: Readonly<URL>, url: URL): URL {
  if (url.origin !== origin || url.username || url.password) return url;
  return Object.assign(new URL(url), { username, password });
}
