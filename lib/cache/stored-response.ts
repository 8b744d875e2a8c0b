import type Semantics from 'http-cache-semantics';
import { ResponseBody } from '../../core/body/response-body';
import { firstValues, parseParameters } from '../../core/http/header-parameters';
import { copyHeaders, type HeaderChanges, type ResponseHeaders } from '../../core/http/headers';
import { parseHTTPDate } from '../../core/http/http-date';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ResponseHead } from '../../core/http/http-response';
import { varyOf } from '../../core/http/identity';
import { RawResponse } from '../../core/http/raw-response';
import { lazy } from '../../core/lazy';

const semantics = lazy(() => require('http-cache-semantics') as typeof Semantics);

const MAX_HEURISTIC_LIFETIME = 24 * 60 * 60;
/** Meant for the one request that they answer. */
const PER_REQUEST = ['set-cookie', 'set-cookie2', 'authentication-info'];
const HOP_BY_HOP = /^(?:connection|keep-alive|te|trailer|transfer-encoding|upgrade|proxy-.+)$/; // RFC 9111 §3.1
// A 304 does not update these (§3.2). Content-Type is among them since many servers put their default one on a 304.
const NOT_UPDATED = /^content-(?:length|encoding|range|type)$/;

/** The head of a response, as it is written to a store. */
export interface StoredHead {
  readonly status: number;
  readonly statusText: string;
  readonly headers: Readonly<Record<string, string>>;
  /** When the request that fetched or last validated it began, in milliseconds since 1970. */
  readonly requestedAt: number;
  /** Whether it, or a 304 for it, came with a Set-Cookie. The cookie itself is never stored. */
  readonly setsCookie?: true;
}

export function storedHeadOf({ status, statusText, headers }: ResponseHead, requestedAt: number): StoredHead {
  const perHop = (headers.connection ?? '').split(',').map((name) => name.trim().toLowerCase());
  const isKept = (name: string): boolean =>
    !HOP_BY_HOP.test(name) && !PER_REQUEST.includes(name) && !perHop.includes(name);
  const kept = Object.fromEntries(Object.entries(headers).filter(([name]) => isKept(name))) as Record<string, string>;
  // Expires is measured from Date, so one is supplied if it is missing (RFC 9110 §6.6.1).
  if (Number.isNaN(parseHTTPDate(kept.date))) kept.date = new Date().toUTCString();
  return { status, statusText, headers: kept, requestedAt, ...(headers['set-cookie'] && { setsCookie: true }) };
}

/**
 * A response in the cache, and what RFC 9111 lets a private cache do with it.
 *
 * http-cache-semantics says whether it can be stored and how long it stays fresh. Reuse is decided here, since that
 * library reads directives in lower case only, refuses a fresh response that has must-revalidate, lets max-stale
 * override no-cache and stale-if-error override must-revalidate, and drops the headers that a 304 adds.
 */
export class StoredResponse {
  readonly #directives: CacheDirectives;
  readonly #rules: Semantics;
  /** How long it stays fresh, in seconds. */
  readonly #lifetime: number;

  constructor(
    readonly head: StoredHead,
    readonly body: Buffer = Buffer.alloc(0),
  ) {
    const { date, expires, 'last-modified': lastModified } = head.headers;
    const directives = (this.#directives = new CacheDirectives(head.headers));
    const tidied = ['no-store', 'no-cache', 'public'].filter((name) => directives.has(name));
    if (directives.has('max-age')) tidied.push(`max-age=${directives.seconds('max-age')}`);
    const headers = {
      'cache-control': tidied.join(),
      date: normalDate(date) ?? new Date(head.requestedAt).toUTCString(),
      // An Expires that is no date means "already expired" (§5.3).
      expires: expires && (normalDate(expires) ?? 'invalid'),
      'last-modified': normalDate(lastModified),
    };
    this.#rules = new (semantics())({ headers: {} }, { status: head.status, headers }, { shared: false });
    this.#lifetime = this.#findLifetime();
  }

  get isStorable(): boolean {
    return this.#rules.storable() && !varyOf(this.head.headers).includes('*');
  }

  /** The headers that ask the server whether it still holds. Undefined if it has no validator. */
  get conditions(): HeaderChanges | undefined {
    const { etag, 'last-modified': date } = this.head.headers;
    if (!etag && !date) return undefined;
    return { ...(etag && { 'if-none-match': etag }), ...(date && { 'if-modified-since': date }) };
  }

  /** Whether it answers a request with these directives, without the server being asked (§4.2, §5.2.1). */
  satisfies(asked: CacheDirectives): boolean {
    if (asked.has('no-cache') || this.#age >= (asked.seconds('max-age') ?? Infinity)) return false;
    const left = this.#lifetime - this.#age;
    if (asked.has('min-fresh')) return left > asked.seconds('min-fresh')!;
    return left > 0 || this.#isWithin(asked.seconds('max-stale', Infinity));
  }

  /** Whether it may be used while it is revalidated (RFC 5861 §3). A request's own bound on age comes first. */
  coversRevalidation(asked: CacheDirectives): boolean {
    if (['no-cache', 'max-age', 'min-fresh', 'max-stale'].some((name) => asked.has(name))) return false;
    return this.#isWithin(this.#directives.seconds('stale-while-revalidate'));
  }

  /** Whether it may be used when the server fails (RFC 5861 §4). */
  coversErrors(asked: CacheDirectives): boolean {
    const allowance = asked.seconds('stale-if-error') ?? this.#directives.seconds('stale-if-error');
    return !asked.has('no-cache') && this.#isWithin(allowance);
  }

  /** This response with the headers of a 304, or undefined if the 304 speaks of another version (§4.3.4). */
  validatedBy(update: StoredHead): StoredResponse | undefined {
    const { status, statusText } = this.head;
    const { age: _, ...old } = this.head.headers;
    const name = old.etag && update.headers.etag ? 'etag' : 'last-modified';
    const [ours, theirs] = [old[name], update.headers[name]].map((validator) => validator?.replace(/^W\//, ''));
    if (ours && theirs && ours !== theirs) return undefined;
    const changes = Object.entries(update.headers).filter(([each]) => !NOT_UPDATED.test(each));
    const headers = { ...old, ...Object.fromEntries(changes) };
    return new StoredResponse({ ...this.head, ...update, status, statusText, headers }, this.body);
  }

  /** The response to `request`. `live` are the headers of the 304 or error that it replaces, whose cookies still count. */
  toResponse(request: HTTPRequest, limit: number, live: ResponseHeaders = {}): RawResponse {
    const { status, statusText } = this.head;
    const headers = copyHeaders(this.head.headers);
    for (const name of PER_REQUEST) if (live[name] !== undefined) headers[name] = live[name];
    headers.age = String(Math.floor(Math.min(this.#age, 2 ** 31)));
    // A copy, since the caller may change it and this response may be used again.
    const body = ResponseBody.fromBytes(Buffer.from(this.body));
    body.limit = limit;
    body.transfer.total = this.body.length;
    return RawResponse.of({ request, status, statusText, headers, fromCache: true }, body);
  }

  /** In seconds (§4.2.3). It does not rest on Date, so a server's clock need not agree with ours. */
  get #age(): number {
    const elapsed = (Date.now() - this.head.requestedAt) / 1000;
    // Once the clock has been set back, there is no telling how old it is.
    return elapsed < 0 ? Infinity : elapsed + Number(/^\d+/.exec(this.head.headers.age ?? '')?.[0] ?? 0);
  }

  #findLifetime(): number {
    const { status, headers } = this.head;
    const isStated = this.#directives.has('max-age') || this.#directives.has('no-cache') || 'expires' in headers;
    if (isStated) return this.#rules.maxAge();
    // A permanent redirect seldom has the Last-Modified that a heuristic lifetime is otherwise made from (§4.2.2).
    return status === 301 || status === 308
      ? MAX_HEURISTIC_LIFETIME
      : Math.min(this.#rules.maxAge(), MAX_HEURISTIC_LIFETIME);
  }

  /** Whether it may be used stale at all (§4.2.4), and has been so for less than `allowance` seconds. */
  #isWithin(allowance: number | undefined): boolean {
    if (allowance === undefined || this.#directives.has('must-revalidate') || this.#directives.has('no-cache'))
      return false;
    return this.#age < this.#lifetime + allowance;
  }
}

/** An HTTP date in the one form that `Date.parse`, which http-cache-semantics uses, is sure to read rightly. */
function normalDate(text: string | undefined): string | undefined {
  const time = parseHTTPDate(text);
  return Number.isNaN(time) ? undefined : new Date(time).toUTCString();
}

const NO_DIRECTIVES: ReadonlyMap<string, undefined> = new Map();

/** A message's Cache-Control (RFC 9111 §5.2). Names are in lower case, and of two with one name the first counts. */
export class CacheDirectives {
  readonly #values: ReadonlyMap<string, string | undefined>;

  constructor({ 'cache-control': header, pragma = '' }: Readonly<Record<string, string | undefined>>) {
    const text = header ?? (/no-cache/i.test(pragma) ? 'no-cache' : '');
    this.#values = text ? firstValues(parseParameters('cache-control', text)) : NO_DIRECTIVES;
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  /** Undefined if the directive is absent, `bare` if it has no argument, and 0 if that is not a number. */
  seconds(name: string, bare = 0): number | undefined {
    if (!this.#values.has(name)) return undefined;
    const value = this.#values.get(name);
    if (value === undefined) return bare;
    return /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) : 0; // §1.2.2
  }
}
