import { generateKeyPairSync, verify } from 'node:crypto';
import { Readable } from 'node:stream';
import {
  HTTPSessionManager,
  JSONRequestSerializer,
  MemoryCredentialStore,
  OAuth1Authenticator,
  RawResponse,
} from 'http-session-manager';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { hangUp, json, redirect, serve } from '../../support/server';
import { ALICE, CONSUMER, hmac, isSignedWith, oauthManager, oauthOf } from './provider';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const PROTOCOL = (method = 'HMAC-SHA1') =>
  `oauth_consumer_key=consumer-key&oauth_nonce=n&oauth_signature_method=${method}&oauth_timestamp=7&oauth_version=1.0`;
const baseString = (...parts) => parts.map(encodeURIComponent).join('&');
const signing = (options = {}) => ({ authenticators: [new OAuth1Authenticator({ ...CONSUMER, ...options })] });
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });

/** A manager with a fixed nonce and time, whose requests go nowhere. */
function offline(options = {}, baseURL = 'https://api.example.com', more = {}) {
  const transport = { send: async (request) => new RawResponse({ request }), close() {} };
  return managerFor(baseURL, {
    transport,
    ...signing({ nonce: () => 'n', timestamp: () => 7.9, ...options }),
    ...more,
  });
}

const signatureOf = async (task) => oauthOf((await task).request).oauth_signature;

describe('what is signed', () => {
  test.each([
    ['repeated names, by value', 'a=2&a=10&a=2', 'a=10&a=2&a=2'],
    ['a name before a longer one', 'a1=x&a=y&a-=z', 'a=y&a-=z&a1=x'],
    ['a plus as a space', 'a=1+2%2b3', 'a=1%202%2B3'],
    ['empty values and bare names', 'b=&a&&=c', '=c&a=&b='],
    ['escapes that are not UTF-8', 'a=%e9%FF%00', 'a=%E9%FF%00'],
    ['needless escapes, and missing ones', 'a=%7E%41*!=/', 'a=~A%2A%21%3D%2F'],
    ['a stray percent sign', 'a=100%&b=%zz', 'a=100%25&b=%25zz'],
  ])('%s, in a query and in a form', async (_, sent, normalized) => {
    const api = offline();
    const expected = hmac(baseString('POST', 'https://api.example.com/p', `${normalized}&${PROTOCOL()}`));

    expect(await signatureOf(api.post(`p?${sent}#fragment`))).toBe(expected);
    expect(await signatureOf(api.post('p', null, { body: sent, headers: FORM }))).toBe(expected);
  });

  test('a raw form is signed as its bytes, whatever its charset', async () => {
    const headers = { 'content-type': 'Application/X-WWW-Form-URLEncoded; charset=ISO-8859-1' };

    const task = offline().post('p', null, { body: Buffer.from('a=é', 'latin1'), headers });

    expect(await signatureOf(task)).toBe(hmac(baseString('POST', 'https://api.example.com/p', `a=%E9&${PROTOCOL()}`)));
  });

  test.each([
    ['https://API.Example.com:443', {}, 'https://api.example.com/A%20b'],
    ['http://api.example.com:80', {}, 'http://api.example.com/A%20b'],
    ['http://api.example.com:443', {}, 'http://api.example.com:443/A%20b'],
    ['https://api.example.com', { host: 'Other.example.com:443' }, 'https://other.example.com/A%20b'],
  ])('the URL under %s with headers %j is %s', async (baseURL, headers, signed) => {
    const task = offline({}, baseURL).get('A b', null, { headers });

    expect(await signatureOf(task)).toBe(hmac(baseString('GET', signed, PROTOCOL())));
  });

  test.each([
    ['JSON', { requestSerializer: new JSONRequestSerializer() }],
    ['multipart', { multipart: (form) => form.append('b', '2') }],
  ])('a %s body is left out', async (_, options) => {
    const task = offline().post('p', { a: 1 }, options);

    expect(await signatureOf(task)).toBe(hmac(baseString('POST', 'https://api.example.com/p', PROTOCOL())));
  });

  test("the manager's query, an interceptor's changes and a streamed form are all covered", async () => {
    const interceptors = [(request, next) => next(request.with({ url: `${request.url}&late=1` }))];
    const { api, requests } = await setUp(json({}), {
      ...signing({ token: ALICE }),
      query: { key: 'k' },
      interceptors,
    });

    await api.post('p', null, { body: Readable.from(['a=1', '&b=2']), headers: FORM });

    expect(requests).toMatchObject([{ url: '/p?key=k&late=1', text: 'a=1&b=2' }]);
    expect(isSignedWith(requests[0], ALICE.secret)).toBe(true);
  });

  test.each([
    ['an authenticator', () => offline()],
    ['a manager', () => oauthManager('http://127.0.0.1', { transport: { send: jest.fn(), close() {} } })],
  ])('cancelling closes a streamed form that %s is reading', async (_, manager) => {
    const body = new Readable({ read: () => task.cancel() });
    const closed = new Promise((resolve) => body.on('close', resolve));
    const task = manager().post('p', null, { body, headers: FORM });

    expect((await failureOf(task)).code).toBe('ERR_CANCELLED');
    await closed;
  });

  test('a streamed form that is too large to hold is refused', async () => {
    const body = Readable.from(Array(17).fill(Buffer.alloc(1 << 20, 'a')));

    expect(await failureOf(offline().post('p', null, { body, headers: FORM }))).toMatchObject({
      code: 'ERR_TOO_LARGE',
    });
  });

  test('the realm is quoted and not signed, and the version can be left out', async () => {
    const { request } = await offline({ realm: 'a "b"', version: false }).get('p');

    expect(request.headers.authorization).toMatch(/^OAuth realm="a \\"b\\"", oauth_/);
    const parameters = PROTOCOL().replace('&oauth_version=1.0', '');
    expect(oauthOf(request).oauth_signature).toBe(hmac(baseString('GET', 'https://api.example.com/p', parameters)));
  });
});

describe('signature methods', () => {
  test('HMAC-SHA256 uses that hash', async () => {
    const expected = hmac(baseString('GET', 'https://api.example.com/p', PROTOCOL('HMAC-SHA256')), '', 'sha256');

    expect(await signatureOf(offline({ signatureMethod: 'HMAC-SHA256' }).get('p'))).toBe(expected);
  });

  test.each([
    ['a KeyObject', rsa.privateKey],
    ['PEM', rsa.privateKey.export({ type: 'pkcs1', format: 'pem' })],
  ])('RSA-SHA1 takes %s and needs no consumer secret', async (_, privateKey) => {
    const signature = await signatureOf(offline({ privateKey, consumerSecret: undefined }).get('p'));

    const signed = Buffer.from(baseString('GET', 'https://api.example.com/p', PROTOCOL('RSA-SHA1')));
    expect(verify('sha1', signed, rsa.publicKey, Buffer.from(signature, 'base64'))).toBe(true);
  });

  test('PLAINTEXT sends the encoded secrets over https, and never over http', async () => {
    const options = { signatureMethod: 'PLAINTEXT', token: { token: 't', secret: 'a&b' } };
    const api = offline(options, undefined, { trustedOrigins: ['http://plain.example.com'] });

    expect(await signatureOf(api.get('p'))).toBe('consumer-secret&a%26b');
    expect((await failureOf(api.get('http://plain.example.com'))).message).toMatch(/PLAINTEXT.*Use https/);
    expect(() => offline(options, 'http://api.example.com')).toThrow(/PLAINTEXT.*Use https/);
  });
});

describe('attempts and origins', () => {
  test('a request that is sent again after its connection died is signed anew, and only once', async () => {
    const { api, requests } = await setUp([json({}), hangUp, json({}), hangUp], signing({ token: ALICE }));
    await api.get('warm');

    await api.get('again');
    await expect(api.get('twice')).rejects.toMatchObject({ code: 'ERR_NETWORK' });

    expect(requests.map(({ connection }) => connection)).toEqual([1, 1, 2, 2, 3]);
    expect(new Set(requests.map((request) => oauthOf(request).oauth_nonce)).size).toBe(5);
  });

  test('each retry and each same-origin redirect is signed anew', async () => {
    const handlers = [json({}, 503), redirect(307, '/moved?a=1'), json({})];
    const { api, requests } = await setUp(handlers, { ...signing({ token: ALICE }), retry: { max: 1, baseDelay: 1 } });

    await api.put('p', { b: 2 });

    expect(requests.map((request) => isSignedWith(request, ALICE.secret))).toEqual([true, true, true]);
    expect(new Set(requests.map((request) => oauthOf(request).oauth_nonce)).size).toBe(3);
  });

  test('another origin gets no signature, by redirect or by absolute URL', async () => {
    const other = await serve();
    const { api } = await setUp(redirect(302, other.url), signing({ token: ALICE }));

    await api.get('p');
    await api.get(other.url);

    expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
  });

  test('a manager with no base URL signs for the listed origins alone, and must have some', async () => {
    const [listed, other] = [await serve(), await serve()];
    const api = managerFor(undefined, signing({ origins: [listed.url] }));

    await Promise.all([api.get(listed.url), api.get(other.url)]);

    expect(isSignedWith(listed.requests[0])).toBe(true);
    expect(other.requests[0].headers.authorization).toBeUndefined();
    expect(() => new HTTPSessionManager(signing())).toThrow(/origins, or the manager a baseURL/);
  });

  test('an authenticator with a store signs with what a session manager saved there', async () => {
    const store = new MemoryCredentialStore();
    const { api, server, requests } = await setUp(json({}), signing({ store }));

    await api.get('before');
    await oauthManager(server.url, { credentialStore: store }).saveAccessToken(ALICE);
    await api.get('after');

    expect(requests.map((request) => oauthOf(request).oauth_token)).toEqual([undefined, ALICE.token]);
    expect(isSignedWith(requests[1], ALICE.secret)).toBe(true);
  });
});

describe('bad options', () => {
  test.each([
    [{ consumerKey: undefined }, /needs the option "consumerKey"/],
    [{ consumerSecret: undefined }, /needs the option "consumerSecret"/],
    [{ consumerSecrets: 'x' }, /Did you mean "consumerSecret"/],
    [{ signatureMethod: 'MD5' }, /"signatureMethod" must be/],
    [{ signatureMethod: 'RSA-SHA1' }, /needs the option "privateKey"/],
    [{ privateKey: 'not PEM' }, /must be an RSA private key/],
    [{ privateKey: rsa.publicKey }, /must be an RSA private key/],
    [{ realm: 'a\r\nb' }, /"realm" must be/],
    [{ token: { token: 't' } }, /a token and its secret/],
    [{ origins: ['https://example.com/v1'] }, /no path/],
  ])('%j is refused at set-up', (options, message) => {
    const refusal = expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringMatching(message) });

    expect(() => signing(options)).toThrow(refusal);
  });

  test.each([{ nonce: () => '' }, { timestamp: () => NaN }])('a bad result from %p fails the call', async (options) => {
    expect(await failureOf(offline(options).get('p'))).toMatchObject({ code: 'ERR_INVALID_CONFIG' });
  });
});
