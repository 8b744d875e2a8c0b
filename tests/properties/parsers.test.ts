import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { CookieJar } from 'tough-cookie';
import {
  HTTPRequest,
  HTTPSessionError,
  MemoryCache,
  OAuth1SessionManager,
  OAuth2Authenticator,
  PropertyListResponseSerializer,
  RawResponse,
  readServerSentEvents,
  TextResponseSerializer,
  XMLResponseSerializer,
} from 'http-session-manager';
import { isExempt } from '../../core/net/no-proxy';
import { askProxy } from '../../core/net/open-tunnel';
import { closing, managerFor } from '../support/manager';
import { tempFolder } from '../support/temp';

// Far longer than Node lets a header be, so that a parser that is quadratic runs into the test's timeout.
const LENGTH = 200_000;
const BASE = 'http://127.0.0.1:1/';

/** Options for a manager that opens no connection: `first` answers its first request, and an empty 200 the rest. */
function answering(first, options = {}) {
  const replies = [first];
  const send = async (request) => new RawResponse({ request, ...replies.pop() });
  return { transport: { send, close() {} }, proxy: false as const, ...options };
}

const get = (first, options = {}) => managerFor(BASE, answering(first, options)).get('a');

async function getTwice(headers, options) {
  const api = managerFor(BASE, answering({ headers, body: 'a' }, options));
  await api.get('a');
  await api.get('a');
}

const oauth1 = (first) =>
  closing(
    new OAuth1SessionManager({ baseURL: BASE, consumerKey: 'k', consumerSecret: 's', ...answering(first) }),
  ).fetchRequestToken({ path: 'a' });

const oauth2 = (first) =>
  get(first, { authenticators: [new OAuth2Authenticator({ tokenURL: BASE, clientId: 'id', clientSecret: 's' })] });

const decoding = (Serializer, type) => (body) =>
  get({ headers: { 'content-type': type }, body }, { responseSerializer: new Serializer() });

async function drain(items) {
  for await (const item of items) void item;
}

const HEADER = [' ', '\t', ',', ';', '=', '"', '\\', '\\"', 'a', '1', '\xe9', 'a=', 'a="', 'a=b,'];
const URL_TEXT = ['/', '//', '@', ':', '?', '#', '&', '%', '.', '../', '[', 'a', 'a=1&', ' ', '\xe9'];
const DATE = 'Sun, 06 Nov 1994 08:49:37';
const CACHED = ['cache-control', 'vary', 'age', 'expires', 'date', 'etag', 'connection'];

/** What is read, how its text may start, the pieces that mean something in it, and how to have it read. */
const READERS: [string, string[], string[], (text: string) => unknown][] = [
  [
    'Content-Type',
    ['', 'text/plain', 'text/plain; charset='],
    [...HEADER, '/', '+'],
    (text) =>
      get({ headers: { 'content-type': text }, body: 'a' }, { responseSerializer: new TextResponseSerializer() }),
  ],
  [
    'Content-Encoding',
    [''],
    [...HEADER, 'gzip,', 'identity,'],
    (text) => get({ headers: { 'content-encoding': text }, body: 'a' }),
  ],
  [
    'WWW-Authenticate',
    ['Basic ', 'Digest nonce=a, qop="', 'Digest nonce=a, realm='],
    HEADER,
    (text) =>
      get({ status: 401, headers: { 'www-authenticate': text } }, { credential: { username: 'u', password: 'p' } }),
  ],
  [
    'Link',
    ['', '<a>', '<a>; rel="'],
    [...HEADER, '<', '<>', '<>;a="', 'next'],
    (link) => drain(managerFor(BASE, answering({ headers: { link } })).paginate('a')),
  ],
  [
    'Retry-After',
    ['', DATE],
    [...HEADER, ':', '(', ':11 1111'],
    (text) =>
      get({ status: 503, headers: { 'retry-after': text, date: text } }, { retry: { maxRetryAfter: 1, baseDelay: 1 } }),
  ],
  [
    'Cache-Control, and each other header that a cache reads,',
    ['max-age=60,', DATE],
    HEADER,
    (text) => getTwice(Object.fromEntries(CACHED.map((name) => [name, text])), { cache: new MemoryCache() }),
  ],
  [
    'Content-Range',
    ['bytes ', 'bytes 0-0/'],
    ['1', '-', '/', '*', ' '],
    (text) => {
      const first = { status: 206, headers: { 'content-range': text, etag: text }, body: 'a' };
      return managerFor(BASE, answering(first)).download('a', join(tempFolder(), 'a'));
    },
  ],
  ['Location', ['', 'http://', 'x:'], URL_TEXT, (location) => get({ status: 302, headers: { location } })],
  [
    'Set-Cookie',
    ['a=b'],
    [' ', ';', '=', 'a', '"'],
    (text) => getTwice({ 'set-cookie': [text] }, { cookieJar: new CookieJar() }),
  ],
  [
    'a URL that is printed',
    [BASE, `${BASE}?`, 'http://['],
    URL_TEXT,
    (url) => inspect(new HTTPRequest({ url }), { depth: null }),
  ],
  [
    'a Basic Authorization header',
    ['', 'Basic', 'Basic a'],
    HEADER,
    (authorization) => new HTTPRequest({ url: BASE, headers: { authorization } }).basicCredential(),
  ],
  [
    'a multipart Content-Type',
    ['multipart/mixed', 'multipart/mixed; boundary="'],
    HEADER,
    (text) =>
      managerFor(BASE, answering({})).post('a', null, { headers: { 'content-type': text }, multipart: () => {} }),
  ],
  [
    'NO_PROXY',
    ['', '[', '10.0.0.0/'],
    [' ', ',', '.', '*', ':', ']', ']:1', '1', '1.', 'a,', '/'],
    (list) => ['a.test', '10.0.0.1', '::1'].map((host) => isExempt({ host, port: 80 } as never, list)),
  ],
  [
    "a proxy's answer to CONNECT",
    ['', 'HTTP/1.1 200'],
    [' ', '\r', '\n', '\r\r\n', 'a\r\n', '1'],
    (text) => {
      const socket = new Duplex({ read() {}, write() {} });
      const status = askProxy(socket as never, { headers: {} } as never, 'CONNECT a.test:443', {});
      for (const piece of `${text}\r\n\r\n`.match(/[^]{1,64}/g)) socket.push(piece);
      return status;
    },
  ],
  [
    'an OAuth 1 refusal',
    ['', 'oauth_problem=', '{"error":"'],
    [' ', '&', '=', '%', '.', 'a', 'a=1&', '[', '\\'],
    (text) => oauth1({ status: 401, headers: { 'www-authenticate': `OAuth ${text}` }, body: `${text}"}` }),
  ],
  [
    'an OAuth 2 reply',
    ['access_token=', 'error=', '{"error":"'],
    [' ', '&', '=', '%', 'a', 'a=1&', '[', '\\n'],
    (text) => oauth2({ body: `${text}"}` }),
  ],
  [
    'JSON',
    ['', '[', '["'],
    [' ', '[', '1', '-', '"', '\\', '12345678901234567890,', '"1234567890123456789",'],
    (body) => get({ headers: { 'content-type': 'application/json' }, body }),
  ],
  [
    'XML',
    ['<a>', '<a ', '<!DOCTYPE a [', '<?xml '],
    [' ', '\r', '&', '&#', '&amp;', '<', '<b/>', '<!--', '<?', '<![CDATA[', '"', '%', '<!ENTITY a ', '<!ENTITY a "'],
    (text) => decoding(XMLResponseSerializer, 'text/xml')(`${text}]><a/>`),
  ],
  [
    'a property list',
    ['<real>', '<integer>', '<date>', '<data>'],
    [' ', '1', '.', 'e', '=', '-', '1 '],
    (text) =>
      decoding(
        PropertyListResponseSerializer,
        'application/x-plist',
      )(`<plist>${text}${text.slice(0, text.indexOf('>') + 1).replace('<', '</')}</plist>`),
  ],
  [
    'an event stream',
    ['data:', 'retry:'],
    ['\r', '\n', ':', ' ', '1', 'data\n'],
    (body) => drain(readServerSentEvents(managerFor(BASE, answering({ body })).stream('a'))),
  ],
];

/** The failures that are a verdict on the text. Any other code means that the text never reached its parser. */
const VERDICTS = /^ERR_(?:AUTH|CONTENT_TYPE|DECODE|REDIRECT|STATUS)$/;

describe.each(READERS)('%s', (name, starts, pieces, read) => {
  async function expectVerdict(text) {
    try {
      await read(text);
    } catch (error) {
      expect(error).toBeInstanceOf(HTTPSessionError);
      if (name === 'a URL that is printed') expect(error.code).toBe('ERR_INVALID_REQUEST');
      else expect(error.code).toMatch(VERDICTS);
    }
  }

  test('is read, or refused with a code, whatever it holds', async () => {
    const unit = fc.oneof(fc.constantFrom(...pieces, ...starts), fc.string({ minLength: 1, maxLength: 1 }));
    const property = fc.asyncProperty(fc.constantFrom(...starts), fc.string({ unit, maxLength: 30 }), (start, rest) =>
      expectVerdict(start + rest),
    );
    await fc.assert(property, { seed: 8, numRuns: 100 });
  });

  test.each(starts)('that starts %j and repeats itself at length is read to an end', async (start) => {
    for (const piece of pieces) {
      await expectVerdict(`${start}${piece.repeat(LENGTH / piece.length)}!`);
      await setTimeout(); // The test's timeout can fire only between turns of the event loop.
    }
  });
});
