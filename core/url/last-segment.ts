/** A path around its last segment. The three joined are the path. */
export interface LastSegment {
  readonly parent: string;
  /** Empty only if the path has nothing but slashes. */
  readonly segment: string;
  readonly slashes: string;
}

export function lastSegment(path: string): LastSegment {
  // A loop, since /\/*$/ takes quadratic time on a long run of slashes.
  let end = path.length;
  while (path[end - 1] === '/') end--;
  const start = end === 0 ? 0 : path.lastIndexOf('/', end - 1) + 1;
  return { parent: path.slice(0, start), segment: path.slice(start, end), slashes: path.slice(end) };
}

/** Whether a URL parser reads `segment` as "this folder" or "the one above". */
export function isDotSegment(segment: string): boolean {
  return /^(?:\.|%2e){1,2}$/i.test(segment);
}
