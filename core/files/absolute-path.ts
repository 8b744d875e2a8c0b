import { resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A path or `file:` URL that a user gave, made absolute. `refusal` makes the error, from words such as "must be…". */
export function absolutePath(
  input: string | URL,
  kind: 'file' | 'folder',
  refusal: (problem: string) => Error,
): string {
  const path = typeof input === 'string' && !input.startsWith('file://') ? input : pathOf(input);
  if (!path || path.includes('\0')) throw refusal('must be a path, or the file: URL of one');
  if (kind === 'file' && (path.endsWith('/') || path.endsWith(sep)))
    throw refusal("names a folder. Add the file's name");
  // Taken as it stands, it would mean a folder named "~" under the working directory.
  if (/^~[/\\]/.test(path)) throw refusal('starts with "~", which only a shell expands. Use os.homedir()');
  return resolve(path);
}

function pathOf(url: string | URL): string | undefined {
  try {
    return fileURLToPath(url);
  } catch {
    return undefined;
  }
}
