import { readFile, stat } from 'node:fs/promises';
import { TextDecoder } from 'node:util';
import { isRecord } from '../../core/check-options';
import { removeDrafts, writeAtomically } from '../../core/files/write-atomically';
import { HTTPSessionError, systemCodeOf } from '../../core/http-session-error';

const KIND = 'credential-store';
const VERSION = 1;
const REMEDY = 'Repair it, move it away to start afresh, or give the store another path';

export type Entries = Map<string, string>;

/** The entries of the file at `path`. A file that is missing, or empty as `mktemp` leaves it, has none. */
export async function readCredentialFile(path: string): Promise<Entries> {
  let bytes: Buffer;
  try {
    // Reading a pipe would never end, and a write would replace a device.
    if (!(await stat(path)).isFile()) throw unusable(path, 'is not a regular file. Give the store the path of a file');
    bytes = await readFile(path);
  } catch (error) {
    if (systemCodeOf(error) === 'ENOENT') return new Map();
    throw error;
  }
  return bytes.length === 0 ? new Map() : entriesOf(parse(bytes, path), path);
}

/** Replaces the file. The caller holds the lock for writing. */
export async function writeCredentialFile(path: string, entries: Entries): Promise<void> {
  await removeDrafts(path); // They hold secrets, perhaps ones that have since been deleted.
  const document = { kind: KIND, version: VERSION, entries: Object.fromEntries(entries) };
  await writeAtomically(path, `${JSON.stringify(document, undefined, 2)}\n`);
}

function parse(bytes: Buffer, path: string): unknown {
  // An editor may have added a byte-order mark, which the decoder drops.
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'UTF-16LE' : mark === 'feff' ? 'UTF-16BE' : 'UTF-8';
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw unusable(path, `is damaged: it is not valid ${encoding}. ${REMEDY}`);
  }
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the text.
    throw unusable(path, `is damaged: it is not valid JSON in ${encoding}. ${REMEDY}`);
  }
}

function entriesOf(document: unknown, path: string): Entries {
  if (!isRecord(document) || document.kind !== KIND) {
    throw unusable(path, `is damaged or is another kind of file: it lacks "kind": "${KIND}". ${REMEDY}`);
  }
  const { kind, version, entries, ...others } = document;
  if (typeof version === 'number' && version > VERSION) {
    throw unusable(path, `has format version ${version}, from a newer release. Upgrade the library`);
  }
  if (version !== VERSION) throw unusable(path, `is damaged: its "version" is not ${VERSION}. ${REMEDY}`);
  if (!isRecord(entries) || Object.values(entries).some((value) => typeof value !== 'string')) {
    throw unusable(path, `is damaged: its "entries" is not an object of strings. ${REMEDY}`);
  }
  // The next write would drop them.
  if (Object.keys(others).length > 0) {
    throw unusable(path, `is damaged: it has fields other than "kind", "version" and "entries". ${REMEDY}`);
  }
  return new Map(Object.entries(entries as Record<string, string>));
}

function unusable(path: string, problem: string): HTTPSessionError {
  const reason = `the credential file ${JSON.stringify(path)} ${problem}. It was left as it is.`;
  return new HTTPSessionError('ERR_STORAGE', reason);
}
