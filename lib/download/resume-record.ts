import { createHash } from 'node:crypto';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ResponseHead } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';

/** What a partial file is the start of. Every later release must read this format, which docs/downloads.md gives. */
export interface ResumeRecord {
  readonly version: 1;
  /** Names the partial file, and salts the hashes. */
  readonly id: string;
  /** A hash of the URL that was asked for. Empty once another query has added to the file. */
  readonly url: string;
  /** A hash of that URL without its query. */
  readonly path: string;
  /** A hash of the URL that answered, after any redirects, without its query. */
  readonly servedFrom: string;
  /** A strong entity tag or date, as If-Range takes it. */
  readonly validator: string;
  /** The size of the whole file, or null if the response did not state it. */
  readonly total: number | null;
}

/** The bytes that a 206 says it holds: from `start` up to, but not including, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
  readonly total: number | undefined;
}

// RFC 9110 §8.8.2.2 asks for a margin that makes a difference between two clocks unlikely to matter.
const STRONG_DATE_MARGIN = 60_000;

/** The record for a file that starts with this response, or undefined if the file could not be resumed safely. */
export function recordFor(
  id: string,
  request: HTTPRequest,
  response: RawResponse,
  knownSize?: number,
): ResumeRecord | undefined {
  const validator = strongValidator(response);
  const length = response.headers['content-length'];
  const total = length === undefined ? null : Number(length);
  const wasDecompressed = total === null && response.body.transfer.total !== undefined;
  if (response.status !== 200 || !validator || !isTotal(total) || wasDecompressed) return undefined;
  const [url, path, servedFrom] = [hashURL(id, request), hashPath(id, request), hashPath(id, response.request)];
  return { version: 1, id, url, path, servedFrom, validator, total: total ?? knownSize ?? null };
}

/** Undefined for a record that is damaged, or from a later release. */
export function parseRecord(text: string): ResumeRecord | undefined {
  try {
    const record = JSON.parse(text) as ResumeRecord;
    const { version, id, url, path, servedFrom, validator, total } = record;
    const hasText = [id, url, path, servedFrom, validator].every((field) => typeof field === 'string');
    const isSound = hasText && /^[\x20-\x7e\x80-\xff]+$/.test(validator) && isTotal(total);
    return version === 1 && isSound ? record : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Whether `request` asks for the recorded file. A query may choose the file, and two files may share a validator,
 * so a new query (a fresh signature, say) is allowed only when a checksum will catch a wrong guess.
 */
export function isRecordOf(record: ResumeRecord, request: HTTPRequest, hasChecksum: boolean): boolean {
  return hasChecksum ? record.path === hashPath(record.id, request) : record.url === hashURL(record.id, request);
}

/** The range of a 206, if it is certain to go on from `offset` in the recorded file (RFC 9110 §15.3.7.3). */
export function continuation(
  record: ResumeRecord,
  offset: number,
  response: ResponseHead,
): (ByteRange & { total: number }) | undefined {
  const length = response.headers['content-length'];
  const range = contentRange(response);
  const total = record.total ?? range?.total;
  // Some servers honour Range and ignore If-Range.
  if (
    !isSameFile(record, response) ||
    range?.start !== offset ||
    total === undefined ||
    (range.total ?? total) !== total
  )
    return undefined;
  const hasItsLength = length === undefined || Number(length) === range.end - offset;
  return hasItsLength && range.end > offset && range.end <= total ? { ...range, total } : undefined;
}

/** The size that the record gives for the file in `response`, if that is the recorded one. */
export function knownTotal(record: ResumeRecord, response: ResponseHead): number | undefined {
  return isSameFile(record, response) ? (record.total ?? undefined) : undefined;
}

function isSameFile({ id, validator, servedFrom }: ResumeRecord, { headers, request }: ResponseHead): boolean {
  return (headers.etag ?? headers['last-modified']) === validator && servedFrom === hashPath(id, request);
}

/** Reads Content-Range (RFC 9110 §14.4). */
export function contentRange({ headers }: ResponseHead): ByteRange | undefined {
  const [, first, last, total] =
    /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15}|\*)$/i.exec(headers['content-range'] ?? '') ?? [];
  if (total === undefined) return undefined;
  return { start: Number(first), end: Number(last) + 1, total: total === '*' ? undefined : Number(total) };
}

function isTotal(total: number | null): boolean {
  return total === null || (Number.isSafeInteger(total) && total > 0);
}

/** RFC 9110 §13.1.5: never a weak tag, and a date only if there is no tag and the file was not changing just then. */
function strongValidator({ headers }: ResponseHead): string | undefined {
  const { etag, 'last-modified': modified = '', date = '' } = headers;
  if (etag !== undefined) return /^"[\x21\x23-\x7e\x80-\xff]+"$/.test(etag) ? etag : undefined;
  return Date.parse(date) - Date.parse(modified) >= STRONG_DATE_MARGIN ? modified : undefined;
}

function hashURL(id: string, { target }: HTTPRequest): string {
  return hash(id, target.origin + target.pathname + target.search);
}

function hashPath(id: string, { target }: HTTPRequest): string {
  return hash(id, target.origin + target.pathname);
}

function hash(salt: string, text: string): string {
  return createHash('sha256').update(salt).update(text).digest('hex');
}
