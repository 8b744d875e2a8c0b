import { createHash } from 'node:crypto';
import { isRecord } from '../../core/check-options';
import { HTTPSessionError, invalidConfig } from '../../core/http-session-error';

const FORMAT = 'http-session-manager/archive';
const VERSION = 1;

/** A manager's settings as plain JSON. Treat it as opaque: any change to it is taken for damage. */
export interface SessionArchive {
  readonly format: typeof FORMAT;
  readonly version: number;
  readonly contents: Readonly<Record<string, unknown>>;
  readonly digest: string;
}

export interface ArchiveOptions {
  /** Keeps credentials, the default query and every header. Store such an archive as a secret. Default: false. */
  includeSecrets?: boolean | undefined;
}

export function seal(contents: object): SessionArchive {
  const plain = JSON.parse(JSON.stringify(contents)) as Record<string, unknown>;
  return { format: FORMAT, version: VERSION, contents: plain, digest: digestOf(plain) };
}

/** The contents of an archive or of its JSON text, once they are known to be whole. */
export function unseal(input: unknown): unknown {
  const archive = typeof input === 'string' ? parse(input) : input;
  if (!isRecord(archive) || archive.format !== FORMAT) throw unreadable('it is not an archive made by archive()');
  if (typeof archive.version === 'number' && archive.version > VERSION) {
    throw unreadable(`its version is ${archive.version}, and this release reads up to ${VERSION}. Upgrade the library`);
  }
  // Without this, losing one field could quietly turn a pinned manager into an unpinned one.
  if (archive.version !== VERSION || !isRecord(archive.contents) || archive.digest !== digestOf(archive.contents)) {
    throw unreadable('it has been damaged or edited. To change a setting, pass overrides to unarchive');
  }
  return archive.contents;
}

/** The same for equal values whatever the order of their keys, which a database may change. */
export function digestOf(value: unknown): string {
  const sorted = (_key: string, each: unknown): unknown =>
    isRecord(each) ? Object.fromEntries(Object.entries(each).sort(([a], [b]) => (a < b ? -1 : 1))) : each;
  return createHash('sha256').update(JSON.stringify(value, sorted)).digest('base64');
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    throw unreadable('it is not valid JSON'); // The parser's message could quote a secret.
  }
}

function unreadable(why: string): HTTPSessionError {
  return new HTTPSessionError('ERR_STORAGE', `cannot read the archive: ${why}.`);
}

export function conflict(what: string, option: string): HTTPSessionError {
  const reason = `the archive does not fit this class: ${what}. Pass "${option}" in the overrides.`;
  return invalidConfig(reason);
}

export function missing(what: string, option: string): HTTPSessionError {
  const reason = `the archived manager used ${what}, which an archive cannot hold. Pass "${option}" in the overrides.`;
  return invalidConfig(reason);
}
