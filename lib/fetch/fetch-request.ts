import type { BodyInput } from '../../core/body/to-request-body';
import { aSignal, checkOptions, oneOf } from '../../core/check-options';
import { invalidRequest } from '../../core/http-session-error';
import type { HeaderChanges } from '../../core/http/headers';
import { resolveURL } from '../../core/url/resolve-url';
import { isRequest } from '../../core/web-classes';
import { CACHE_POLICY_RULE, type CachePolicy } from '../pipeline/hop';
import type { CallOptions } from '../task/call-options';
import { bodyOfRequest, extractBody, type ExtractedBody } from './outgoing-body';
import { readReferrer, refererFor, type Referrer } from './referrer';

/** Node's types leave out `cache`, which its fetch takes. */
type Init = RequestInit & { readonly cache?: CachePolicy };

const RULES = {
  redirect: oneOf('follow', 'manual', 'error'),
  credentials: oneOf('omit', 'same-origin', 'include'),
  cache: CACHE_POLICY_RULE,
  duplex: oneOf('half'),
  signal: aSignal,
};

const HAS_USER = /^\s*https?:\/\/[^/\\?#]+@/i;
const FORBIDDEN_METHODS = new Set(['CONNECT', 'TRACE', 'TRACK']);
const CONDITION = /^if-(?:match|none-match|modified-since|unmodified-since|range)$/;

export function urlOf(input: unknown): string {
  return isRequest(input) ? input.url : String(input);
}

/**
 * The arguments of one `fetch`, read as the Fetch standard's Request constructor reads them. That constructor itself
 * is slow, refuses a relative URL, and hides a body's bytes behind a stream.
 */
export class FetchRequest {
  readonly method: string;
  readonly redirect: Init['redirect'];
  readonly integrity: string;
  /** The request's own, and the one that `createFetch` was given. */
  readonly signals: readonly AbortSignal[];
  /** Also keeps it from being collected, after which its signal would no longer follow the one that it was made with. */
  readonly #source: Request | undefined;
  readonly #body: ExtractedBody | undefined;
  readonly #headers: HeaderList;
  readonly #cache: CachePolicy | undefined;
  readonly #omitsCookies: boolean;
  readonly #referrer: Referrer | undefined;

  constructor(
    readonly url: string,
    input: unknown,
    given: Init | null | undefined,
    sharedSignal: AbortSignal | undefined,
  ) {
    const source = (this.#source = isRequest(input) ? input : undefined);
    const init = given ?? {};
    if (typeof init !== 'object') throw invalidRequest('the second argument of fetch must be an object.');
    if (HAS_USER.test(url)) throw invalidRequest('fetch takes no user or password in a URL. Send them in a header.');
    const { method = source?.method ?? 'GET', headers = source?.headers, integrity = source?.integrity } = init;
    const { redirect = source?.redirect, credentials = source?.credentials, cache = source?.cache } = init;
    const signal = (init.signal === undefined ? source?.signal : init.signal) ?? undefined;
    checkOptions({ redirect, credentials, cache, duplex: init.duplex, signal }, RULES, 'ERR_INVALID_REQUEST');

    this.method = String(method).toUpperCase();
    if (FORBIDDEN_METHODS.has(this.method)) throw invalidRequest(`fetch cannot send a ${this.method}.`);
    if ((this.method === 'GET' || this.method === 'HEAD') && (init.body ?? source?.body) != null) {
      throw invalidRequest(`a ${this.method} cannot have a body. Use POST or PUT.`);
    }
    this.redirect = redirect;
    this.integrity = String(integrity ?? '');
    this.signals = [signal, sharedSignal].filter((each) => each !== undefined);
    this.#headers = readHeaders(headers);
    // Every Request says 'default', so that must not overrule the manager's cachePolicy.
    this.#cache = cache === 'default' ? undefined : cache;
    this.#omitsCookies = credentials === 'omit';
    // An `init` that sets anything makes it a new request, which does not come from where the `Request` did.
    this.#referrer = readReferrer(source && !setsAnything(init) ? source : init);
    this.#body = init.body == null ? undefined : extractBody(init.body, init.duplex);
  }

  /** Whether the body is that of a `Request`, and so has to be awaited. */
  get hasBodyToTake(): boolean {
    return !this.#body && this.#source?.body != null;
  }

  takeBody(): Promise<BodyInput> {
    return bodyOfRequest(this.#source!);
  }

  throwIfAborted(): void {
    for (const signal of this.signals) if (signal.aborted) throw signal.reason;
  }

  /** The options for the manager's `request`: `shared`, with what this request says laid over them. */
  optionsOver(shared: CallOptions, baseURL: URL | undefined): CallOptions {
    const options = Object.assign({}, shared);
    const { content, type, isTypeBinding } = this.#body ?? {};
    // Of two with one name, the later wins.
    const headers: [string, string | null][] = cacheHeaders(this.#cache, this.#headers);
    if (this.#body || this.hasBodyToTake) headers.push(['Content-Type', type ?? null]);
    if (shared.headers) headers.push(...Object.entries(shared.headers as HeaderChanges));
    if (isTypeBinding) headers.push(['Content-Type', type!]);
    const referer = this.#referrer && refererFor(resolveURL(this.url, baseURL), this.#referrer);
    if (referer) headers.push(['Referer', referer]);
    headers.push(...this.#headers.values());
    // As a record, so that an override of `request` can spread it.
    if (headers.length > 0) options.headers = lastOfEach(headers);
    if (content !== undefined) options.body = content;
    if (this.#cache) options.cachePolicy = this.#cache;
    if (this.#omitsCookies) options.cookies = false;
    if (this.redirect === 'manual' || this.redirect === 'error') options.redirect = false;
    return options;
  }
}

function setsAnything(init: Init): boolean {
  // Not only its own keys, since it may be a `Request`.
  for (const name in init) if (name in Request.prototype && init[name as keyof Init] !== undefined) return true;
  return false;
}

/** By lower-case name: the name as it was written, and the value. */
type HeaderList = Map<string, [string, string]>;

/** Unlike a call's `headers`, these are appended: a repeated name adds to the value, and any value becomes text. */
function readHeaders(input: unknown): HeaderList {
  const list: HeaderList = new Map();
  if (input === undefined) return list;
  const misshapen = (): Error => invalidRequest('the headers must be a Headers, a record or a list of pairs.');
  if (typeof input !== 'object' || input === null) throw misshapen();
  for (const pair of Symbol.iterator in input ? (input as Iterable<unknown>) : Object.entries(input)) {
    if (!Array.isArray(pair) || pair.length !== 2) throw misshapen();
    const [name, value] = [String(pair[0]), String(pair[1]).replace(/^[\t\n\r ]+|(?<![\t\n\r ])[\t\n\r ]+$/g, '')];
    const key = name.toLowerCase();
    const earlier = list.get(key);
    if (earlier) earlier[1] += (key === 'cookie' ? '; ' : ', ') + value;
    // A server that passes on a request which it received relies on fetch to replace the Host.
    else if (key !== 'host') list.set(key, [name, value]);
  }
  return list;
}

function lastOfEach(headers: readonly [string, string | null][]): HeaderChanges {
  return Object.fromEntries(new Map(headers.map((header) => [header[0].toLowerCase(), header])).values());
}

/** What a cache mode asks of the caches on the way (Fetch, "HTTP-network-or-cache fetch"). */
function cacheHeaders(mode: CachePolicy | undefined, headers: HeaderList): [string, string][] {
  if (mode === 'no-cache') return [['Cache-Control', 'max-age=0']];
  const passesBy = mode ? mode === 'no-store' || mode === 'reload' : [...headers.keys()].some((n) => CONDITION.test(n));
  return passesBy ? Object.entries({ 'Cache-Control': 'no-cache', Pragma: 'no-cache' }) : [];
}
