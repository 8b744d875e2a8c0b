import { constants, generateKeyPairSync, verify } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { MemoryCache, OAuth2Authenticator } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { json, reply } from '../../support/server';
import { tempFile } from '../../support/temp';
import { formOf, setUpOAuth, times, USER_TOKEN } from './provider';

test('scheme takes the place of Bearer, in a replay too', async () => {
  const { provider, api } = await setUpOAuth({ scheme: 'Zoho-oauthtoken' });

  await failureOf(api.get('me'));

  expect(provider.sent()).toEqual(['Zoho-oauthtoken access-1', 'Zoho-oauthtoken access-2']);
  expect(() => provider.client({ scheme: 'a\r\nb' })).toThrow('"scheme" must be one word');
});

describe('private_key_jwt', () => {
  const ec = (namedCurve) => generateKeyPairSync('ec', { namedCurve });
  const KEY = { clientSecret: undefined, privateKey: ec('P-256').privateKey };
  const part = (request, index) =>
    JSON.parse(Buffer.from(formOf(request).client_assertion.split('.')[index], 'base64url').toString());
  const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };

  test.each([
    ['RS256', 'sha256', () => generateKeyPairSync('rsa', { modulusLength: 2048 }), {}],
    ['PS256', 'sha256', () => generateKeyPairSync('rsa-pss', { modulusLength: 2048 }), PSS],
    ['ES256', 'sha256', () => ec('P-256'), {}],
    ['ES384', 'sha384', () => ec('P-384'), {}],
    ['ES512', 'sha512', () => ec('P-521'), {}],
    ['EdDSA', null, () => generateKeyPairSync('ed25519'), {}],
  ])('a key for %s signs a JWT that its public half verifies', async (alg, digest, generate, padding) => {
    const keys = generate();
    const privateKey = keys.privateKey.export({ type: 'pkcs8', format: 'pem' });
    const { provider, api } = await setUpOAuth({ ...KEY, privateKey, keyId: 'k1' });

    await api.get('me');

    const [request] = provider.asked;
    const [, signed, signature] = /(.*)\.(.*)/.exec(formOf(request).client_assertion);
    const key = { key: keys.publicKey, dsaEncoding: 'ieee-p1363', ...padding } as const;
    expect(verify(digest, Buffer.from(signed), key, Buffer.from(signature, 'base64url'))).toBe(true);
    expect(part(request, 0)).toEqual({ alg, typ: 'JWT', kid: 'k1' });
    expect(part(request, 1)).toMatchObject({ iss: 'app', sub: 'app', aud: provider.tokenURL });
    expect(request.headers.authorization).toBeUndefined();
  });

  test('each request has its own jti, and neither the JWT nor the key is printed', async () => {
    const privateKey = String(KEY.privateKey.export({ type: 'pkcs8', format: 'pem' }));
    const options = { ...KEY, privateKey, assertionAudience: 'issuer', onError: (_, { attempt }) => attempt < 2 };
    const { provider, api, oauth } = await setUpOAuth(options);
    provider.onToken = (request, response) => json({ error: formOf(request).client_assertion }, 401)(request, response);

    const printed = inspect([await failureOf(api.get('me')), oauth, api], { depth: 20, showHidden: true });

    const [first, second] = provider.asked.map((request) => part(request, 1));
    expect(second).toMatchObject({ aud: 'issuer', jti: expect.not.stringMatching(first.jti), exp: second.iat + 300 });
    expect(printed).not.toContain('eyJ');
    expect(printed).not.toContain(privateKey.split('\n')[1]);
  });

  test.each([
    ['no key', { privateKey: undefined, clientAuthentication: 'private_key_jwt' }],
    ['a keyId alone', { privateKey: undefined, keyId: 'k' }],
    ['no clientId', { clientId: undefined }],
    ['a secret too', { clientSecret: 's' }],
    ['another method', { clientAuthentication: 'body' }],
    ['a public key', { privateKey: ec('P-256').publicKey }],
    ['an unknown curve', { privateKey: ec('secp256k1').privateKey }],
    ['empty text', { privateKey: '' }],
    ['no form to carry it', { tokenRequest: { method: 'GET' } }],
  ])('it is refused with %s', (_, options: object) => {
    const make = () => new OAuth2Authenticator({ tokenURL: 'https://id.example', clientId: 'a', ...KEY, ...options });

    expect(make).toThrow(/"privateKey"/);
  });
});

describe('shouldRenew', () => {
  const EXPIRED = { error: 'expired' };
  const JSON_TYPE = { 'content-type': 'application/json' };

  /** An API that answers the first token with `expiry`. */
  async function setUpExpiry(expiry, options = {}, session = {}) {
    const shouldRenew = jest.fn(async ({ status, data }) => status === 403 || data.error === 'expired');
    const client = await setUpOAuth({ token: USER_TOKEN, shouldRenew, ...options }, session);
    const { provider } = client;
    provider.onCall = (request, response) =>
      (request.headers.authorization === 'Bearer expired' ? expiry : provider.check)(request, response);
    return { ...client, shouldRenew };
  }

  const EXPIRIES = [
    ['a 401', reply(401)],
    ['a 403', reply(403)],
    ['a 200', json(EXPIRED, 200, { 'cache-control': 'max-age=60' })],
    ['a chunked 200', (_, response) => response.writeHead(200, JSON_TYPE).end(JSON.stringify(EXPIRED))],
    ['a 200 whose JSON is labelled as text', reply(200, { 'content-type': 'text/plain' }, JSON.stringify(EXPIRED))],
    ['a gzipped 200', reply(200, { ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync(JSON.stringify(EXPIRED)))],
  ] as const;

  test.each(EXPIRIES)('calls and a download that meet %s share one renewal', async (_, expiry) => {
    const { provider, api } = await setUpExpiry(expiry, {}, { cache: new MemoryCache() });
    const to = tempFile('file', '');

    const [, ...responses] = await Promise.all([api.download('file', to), ...times(3, () => api.get('me'))]);

    expect(responses.map(({ data }) => data)).toEqual(times(3, () => ({ token: 'access-1' })));
    expect(readFileSync(to, 'utf8')).toBe('{"token":"access-1"}');
    expect(provider.asked).toHaveLength(1);
  });

  test('a call is replayed once, and then has the second response', async () => {
    const { provider, api } = await setUpExpiry(undefined);
    provider.onCall = json(EXPIRED);

    expect((await api.get('me')).data).toEqual(EXPIRED);
    expect(provider.calls).toHaveLength(2);
  });

  test.each([
    ['a short body', 10, true],
    ['a long one', 200_000, false],
  ])('%s reaches the caller whole', async (_, length, isShown) => {
    const body = { text: 'x'.repeat(length) };
    const chunked = (_, response) => response.writeHead(200, JSON_TYPE).end(JSON.stringify(body));
    const { api, shouldRenew } = await setUpExpiry(chunked);

    expect((await api.get('me')).data).toEqual(body);
    expect(shouldRenew.mock.calls[0][0].data).toEqual(isShown ? body : Buffer.alloc(0));
  });

  test.each(['text/event-stream', 'application/json'])('an endless stream of %s flows from its start', async (type) => {
    const { api } = await setUpExpiry((_, response) => response.writeHead(200, { 'content-type': type }).write('{}\n'));

    const { data } = await api.stream('events');

    expect(String(await once(data, 'data'))).toBe('{}\n');
    data.destroy();
  });

  describe('that reads the bytes', () => {
    const shouldRenew = async (response) => (await response.bytes()).includes('expired');

    test.each([0, 200_000])('finds a notice after %i others', async (length) => {
      const { api } = await setUpExpiry(reply(200, {}, `${'x'.repeat(length)} expired`), { shouldRenew });

      expect((await api.get('me')).data).toEqual({ token: 'access-1' });
    });

    test('leaves them for the caller', async () => {
      const body = { text: 'x'.repeat(200_000) };
      const { api } = await setUpExpiry(json(body), { shouldRenew });

      expect((await api.get('me')).data).toEqual(body);
    });

    test('does not wait for the end of a stream', async () => {
      const { api } = await setUpExpiry((_, response) => response.writeHead(200).write('first'), { shouldRenew });

      const { data } = await api.stream('events');

      expect(String(await once(data, 'data'))).toBe('first');
      data.destroy();
    });
  });

  test('what it throws fails the call', async () => {
    const failure = new Error('mistake');
    const { api } = await setUpExpiry(json({}), { shouldRenew: () => Promise.reject(failure) });

    expect(await failureOf(api.get('me'))).toBe(failure);
  });

  test('a one-shot body is not replayed, and the error has the notice', async () => {
    const { api } = await setUpExpiry(json(EXPIRED));

    const error = await failureOf(api.post('me', null, { body: Readable.from(['a']) }));

    expect(error).toMatchObject({ code: 'ERR_AUTH', response: { data: EXPIRED } });
  });
});
