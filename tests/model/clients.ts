import { existsSync, readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import {
  createFetch,
  HTTPRequestSerializer,
  HTTPSessionManager,
  OAuth1Authenticator,
  OAuth2Authenticator,
  subscribeToEvents,
  type MemoryCache,
} from 'http-session-manager';
import type { Case } from './cases';

type URLs = Record<string, string>;

/** A manager for `caller`, made as the case says. Every caller of a case shares `cache`. */
export function clientFor(drawn: Case, caller: string, urls: URLs, cache: MemoryCache | undefined) {
  const isCopy = drawn.madeBy.startsWith('copy');
  const own = { ...settingsFor(drawn, caller, urls), retry: { max: drawn.retries, baseDelay: 0 } };
  // Nothing of the original's identity, or of its leave to repeat a POST, may come through to a copy.
  const original = settingsFor(drawn, 'admin', urls);
  const fixed = isCopy ? { retry: { methods: ['POST'], baseDelay: 0 } } : {};
  // Taken from the seed, so that half of the cases have them.
  const cacheRules = drawn.seed % 2 ? { coalesce: true, staleWhileRevalidate: true, ignoredHeaders: ['x-trace'] } : {};
  const shared = { baseURL: drawn.hasBaseURL ? urls.A : undefined, trustedOrigins: drawn.trustsB ? [urls.B] : [] };

  class Client extends HTTPSessionManager {
    constructor(options = {}) {
      super({ ...shared, cache, cacheRules, timeout: 5000, ...(isCopy ? original : own), ...options, ...fixed });
      if (isCopy && drawn.authenticator === 'bearer') this.requestSerializer.setBearerAuthorization('secret-admin');
    }

    dataTask(request, options) {
      if (drawn.override === 'drops') return super.dataTask(request);
      if (drawn.override === 'replaces') return super.dataTask(request, { signal: options?.signal, timeout: 5000 });
      return super.dataTask(request, drawn.override === 'spreads' ? { ...options } : options);
    }
  }

  const made = [new Client()];
  if (isCopy) made.push(made[0].copy(own));
  if (drawn.madeBy.endsWith('archive')) {
    const archive = JSON.stringify(made.at(-1).archive({ includeSecrets: true }));
    made.push(Client.unarchive(archive, { authenticators: own.authenticators }));
  }
  return { api: made.at(-1), close: () => Promise.all(made.map((each) => each.close({ cancel: true }))) };
}

function settingsFor({ authenticator, otherSecret, hasJar, trustsB }: Case, caller: string, urls: URLs) {
  const secret = `secret-${caller}`;
  const origins = trustsB ? [urls.A, urls.B] : [urls.A];
  const authenticators = {
    oauth1: () =>
      new OAuth1Authenticator({ consumerKey: 'app', consumerSecret: 's', token: { token: secret, secret }, origins }),
    oauth2: () =>
      new OAuth2Authenticator({ tokenURL: `${urls.A}/token`, clientId: secret, clientSecret: 's', match: origins }),
    custom: () => ({
      matches: (request) => origins.includes(request.url.origin),
      authenticate: (request, next) => next(request.withHeader('x-signature', secret)),
    }),
  };
  const headers = authenticator === 'bearer' ? { authorization: `Bearer ${secret}` } : {};
  return {
    requestSerializer: new HTTPRequestSerializer({ headers }),
    authenticators: authenticator in authenticators ? [authenticators[authenticator]()] : [],
    cookieJar: hasJar,
    ...(['basic', 'digest'].includes(authenticator) && { credential: { username: secret, password: 'p' } }),
    ...(otherSecret === 'manager header' && { headers: { 'x-api-key': secret } }),
    ...(otherSecret === 'manager query' && { query: { key: secret } }),
  };
}

/** Makes the case's call, and yields each body in the way that its kind gives one: `undefined` if it does not. */
export async function* bodiesOf(api: HTTPSessionManager, drawn: Case, caller: string, url: string, file: string) {
  const { kind, method } = drawn;
  const path = drawn.hasBaseURL ? new URL(url).pathname : url;
  const parameters = method === 'GET' ? undefined : { amount: 1 };
  const headers = drawn.otherSecret === 'call header' ? { 'x-api-key': `secret-${caller}` } : {};
  if (kind === 'verb') {
    yield (await api.request(method, path, parameters, { headers })).data;
  } else if (kind === 'download' || kind === 'waiting download') {
    const wait = kind === 'download' ? {} : { pendingStatusCodes: [404], interval: 0 };
    await api.download(path, file, { method, parameters, headers, ...wait });
    yield existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
  } else if (kind === 'stream') {
    const { data } = await api.stream(path, parameters, { method, headers });
    yield data instanceof Readable ? await json(data) : undefined;
  } else if (kind === 'poll') {
    const until = ({ data }) => !data.isPending && !data.next;
    const next = ({ data }) => data?.next;
    yield (await api.poll(path, parameters, { method, headers, until, next, interval: 0 })).data;
  } else if (kind === 'operation') {
    yield (await api.poll(path, parameters, { method, headers, interval: 0 })).data;
  } else if (kind === 'events') {
    for await (const { data } of subscribeToEvents(api, path, parameters, { method, headers, reconnectDelay: 0 })) {
      return yield JSON.parse(data);
    }
  } else if (kind === 'fetch') {
    const init = { method, body: parameters && JSON.stringify(parameters) };
    const fetch = createFetch(api, { headers });
    const sending = drawn.seed % 3 ? fetch(path, init) : fetch(new Request(url, init));
    const response = await sending.catch((error) => Promise.reject(error.cause));
    if (!response.ok) throw Object.assign(new Error(`status ${response.status}`), { code: 'ERR_STATUS', response });
    yield await response.json();
  } else {
    for await (const { data } of api.paginate(path, parameters, { method, headers })) yield data;
  }
}
