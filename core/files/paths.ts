import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { HTTPSessionError, systemCodeOf, type HTTPSessionErrorCode } from '../http-session-error';

/** A path or `file:` URL that a user gave, made absolute. `subject` names it in the error for one that is unfit. */
export function absolutePath(
  input: string | URL,
  kind: 'file' | 'folder',
  subject: string,
  code: HTTPSessionErrorCode,
): string {
  const refusal = (problem: string): Error => new HTTPSessionError(code, `${subject} ${problem}.`);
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

/** Where `path` leads. Unlike `realpath`, it also answers for a file, or a link's target, that does not exist yet. */
export async function followLinks(path: string): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    // Node's permission model may allow a folder that has yet to be made, and hide those above it.
    if (systemCodeOf(error) === 'ERR_ACCESS_DENIED') return path;
    if (systemCodeOf(error) !== 'ENOENT' || dirname(path) === path) throw error;
  }
  const folder = await followLinks(dirname(path));
  const target = await readlink(path).catch(() => undefined);
  if (target === undefined) return join(folder, basename(path));
  // Not `join`, which would cancel a ".." against a name that may itself be a link.
  return followLinks(isAbsolute(target) ? target : folder + sep + target);
}

/** For `catch`, where a file that is not there is no failure. */
export function unlessMissing(error: unknown): undefined {
  if (systemCodeOf(error) !== 'ENOENT') throw error;
}
