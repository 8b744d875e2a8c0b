import { createHash } from 'node:crypto';
import { isRecord } from '../../core/check-options';
import { parseHTTPDate } from '../../core/http/http-date';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ResponseHead } from '../../core/http/http-response';
import { headerRole, varyOf } from '../../core/http/identity';
import type { RawResponse } from '../../core/http/raw-response';
import { tryJSON } from '../../core/json/parse-json';

/** What a partial file is the start of. Every later release must read this format, which docs/formats.md gives. */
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
  /** Absent from the first release's records, which are taken to fit any headers. */
  readonly selectors?: Selectors;
  /** The file holds the bytes as served, whatever their Content-Encoding, so only such a download may add to it. */
  readonly asServed?: true;
}

/** Hashes of what chooses the file besides the URL. Credentials are left out, so that a new token still resumes. */
interface Selectors {
  /** Of each name in the response's Vary. */
  readonly vary: readonly string[];
  /** Of the caller's request, which can be compared before anything is sent. */
  readonly asked: Hashes;
  /** Of the request on the wire, which interceptors and authenticators may have changed. */
  readonly sent: Hashes;
  readonly sentQuery: string;
}

/** The hash of each header's value, by the hash of its name. The URL, without query or password, is named `:url`. */
type Hashes = Readonly<Record<string, string>>;

/** A response, with the caller's request and what the chain made of that before any redirect. */
export interface Fetched {
  readonly asked: HTTPRequest;
  readonly sent: HTTPRequest;
  readonly response: RawResponse;
  readonly asServed: boolean;
}

// RFC 9110 §8.8.2.2 asks for a margin that makes a difference between two clocks unlikely to matter.
const STRONG_DATE_MARGIN = 60_000;

/** The record for a file that starts with this response, or undefined if the file could not be resumed safely. */
export function recordFor(id: string, fetched: Fetched, knownSize?: number): ResumeRecord | undefined {
  const { asked, response, asServed } = fetched;
  const validator = strongValidator(response);
  const length = response.headers['content-length'];
  const total = length === undefined ? null : Number(length);
  const wasDecompressed = total === null && response.body.transfer.total !== undefined;
  if (response.status !== 200 || !validator || !isTotal(total) || wasDecompressed) return undefined;
  const [url, path, servedFrom] = [hashURL(id, asked), hashPath(id, asked), hashPath(id, response.request)];
  const selectors = selectorsOf(id, fetched);
  const record = { id, url, path, servedFrom, validator, total: total ?? knownSize ?? null, selectors };
  return { version: 1, ...record, ...(asServed && { asServed }) };
}

/** The record for a file that `fetched` is about to add to. It is `record` itself if that still holds. */
export function amendedRecord(record: ResumeRecord, fetched: Fetched): ResumeRecord {
  // Another query may mean another file, whose bytes only a checksum could tell from those that are there.
  const url = isSameQuery(record, fetched) ? record.url : '';
  const { selectors = selectorsOf(record.id, fetched) } = record;
  return url === record.url && record.selectors ? record : { ...record, url, selectors };
}

/** Undefined for a record that is damaged, or from a later release. */
export function parseRecord(text: string): ResumeRecord | undefined {
  const record = (tryJSON(text) ?? {}) as ResumeRecord;
  const { version, id, url, path, servedFrom, validator, total, selectors } = record;
  const hasText = [id, url, path, servedFrom, validator].every((field) => typeof field === 'string');
  const isSound = hasText && /^[\x20-\x7e\x80-\xff]+$/.test(validator) && isTotal(total);
  const hasSoundSelectors =
    !selectors || (Array.isArray(selectors.vary) && isRecord(selectors.asked) && isRecord(selectors.sent));
  return version === 1 && isSound && hasSoundSelectors ? record : undefined;
}

/**
 * Whether `request` asks for the recorded file. A query may choose the file, and two files may share a validator,
 * so a new query (a fresh signature, say) is allowed only when a checksum will catch a wrong guess.
 */
export function isRecordOf(record: ResumeRecord, request: HTTPRequest, hasChecksum: boolean): boolean {
  const { id, url, path, selectors } = record;
  if (selectors && !selectsTheSame(id, selectors.vary, selectors.asked, request)) return false;
  return hasChecksum ? path === hashPath(id, request) : url === hashURL(id, request);
}

/** The range of a 206, if it is certain to go on from `offset` in the recorded file (RFC 9110 §15.3.7.3). */
export function continuation(
  record: ResumeRecord,
  offset: number,
  fetched: Fetched,
  hasChecksum: boolean,
): { end: number; total: number } | undefined {
  // Some servers honour Range and ignore If-Range.
  if (!isSameFile(record, fetched) || !(hasChecksum || isSameQuery(record, fetched))) return undefined;
  const length = fetched.response.headers['content-length'];
  const range = contentRange(fetched.response);
  const total = record.total ?? range?.total;
  if (range?.start !== offset || total === undefined || (range.total ?? total) !== total) return undefined;
  const hasItsLength = length === undefined || Number(length) === range.end - offset;
  return hasItsLength && range.end > offset && range.end <= total ? { end: range.end, total } : undefined;
}

/** Whether the response is of the recorded file, as far as can be told without its query. */
export function isSameFile(
  { id, validator, servedFrom, selectors }: ResumeRecord,
  { sent, response }: Fetched,
): boolean {
  const { headers, request } = response;
  // Some servers name a header in Vary only when the request has it.
  const vary = varyOf(headers).map((name) => hash(id, name));
  if (selectors && !selectsTheSame(id, [...selectors.vary, ...vary], selectors.sent, sent)) return false;
  return (headers.etag ?? headers['last-modified']) === validator && servedFrom === hashPath(id, request);
}

function isSameQuery({ id, url, selectors }: ResumeRecord, { asked, sent }: Fetched): boolean {
  return url === hashURL(id, asked) && (!selectors || selectors.sentQuery === hashQuery(id, sent));
}

/** The bytes that a 206 says it holds (RFC 9110 §14.4): from `start` up to, but not including, `end`. */
export function contentRange({ headers }: ResponseHead): { start: number; end: number; total?: number } | undefined {
  const [, first, last, total] =
    /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15}|\*)$/i.exec(headers['content-range'] ?? '') ?? [];
  if (total === undefined) return undefined;
  return { start: Number(first), end: Number(last) + 1, ...(total !== '*' && { total: Number(total) }) };
}

function isTotal(total: number | null): boolean {
  return total === null || (Number.isSafeInteger(total) && total > 0);
}

/** RFC 9110 §13.1.5: never a weak tag, and a date only if there is no tag and the file was not changing just then. */
function strongValidator({ headers }: ResponseHead): string | undefined {
  const { etag, 'last-modified': modified, date } = headers;
  if (etag !== undefined) return /^"[\x21\x23-\x7e\x80-\xff]+"$/.test(etag) ? etag : undefined;
  return parseHTTPDate(date) - parseHTTPDate(modified) >= STRONG_DATE_MARGIN ? modified : undefined;
}

function selectorsOf(id: string, { asked, sent, response }: Fetched): Selectors {
  const vary = varyOf(response.headers).map((name) => hash(id, name));
  const sentQuery = hashQuery(id, sent);
  return { vary, asked: hashSelectors(id, vary, asked), sent: hashSelectors(id, vary, sent), sentQuery };
}

/** A header that only one of the two requests has tells them apart if Vary names it. */
function selectsTheSame(id: string, vary: readonly string[], recorded: Hashes, request: HTTPRequest): boolean {
  const now = hashSelectors(id, vary, request);
  return Object.keys({ ...recorded, ...now }).every((key) =>
    recorded[key] && now[key] ? recorded[key] === now[key] : !variesBy(id, vary, key),
  );
}

function variesBy(id: string, vary: readonly string[], hashedName: string): boolean {
  return vary.includes(hashedName) || vary.includes(hash(id, '*'));
}

function hashSelectors(id: string, vary: readonly string[], { target, headers }: HTTPRequest): Hashes {
  const selecting = Object.entries(headers).filter(([name]) =>
    headerRole(name) === 'anonymous'
      ? variesBy(id, vary, hash(id, name))
      : headerRole(name) === 'selector' && name !== 'range' && name !== 'if-range',
  );
  const pairs: [string, string][] = [[':url', `${target.username}@${target.origin}${target.pathname}`], ...selecting];
  return Object.fromEntries(pairs.map(([name, value]) => [hash(id, name), hash(id, value)]));
}

/** Without the parameters that an interceptor or an authenticator adds as credentials, such as `access_token`. */
function hashQuery(id: string, { target }: HTTPRequest): string {
  const selects = (name: string): boolean =>
    !name.startsWith('oauth_') && headerRole(name.toLowerCase().replaceAll('_', '-')) !== 'credential';
  const pairs = target.search.slice(1).split('&');
  return hash(id, JSON.stringify(pairs.filter((pair) => pair && selects(pair.split('=')[0]!))));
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
