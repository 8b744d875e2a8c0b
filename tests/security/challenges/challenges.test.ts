import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { CredentialStorage, HTTPSessionManager, MemoryCredentialStore } from 'http-session-manager';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { json, redirect, reply, serve } from '../../support/server';

const credential = { username: 'ann', password: 'pä:ss' };
const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;
const challenge = (header) => reply(401, { 'www-authenticate': header });
const sent = (requests) => requests.map(({ headers }) => headers.authorization);

const basicRealm = (realm, text) => (request, response) =>
  (request.headers.authorization === basic(text) ? json('in') : challenge(`Basic realm="${realm}"`))(request, response);

const fieldsOf = (header = '') =>
  Object.fromEntries(
    [...header.matchAll(/([\w*]+)=(?:"((?:[^"\\]|\\.)*)"|([^,]*))/g)].map((m) => [m[1], m[2] ?? m[3]]),
  );

/** Checks a Digest answer as RFC 7616 §3.4.1 gives it. */
function digestRealm(header, hashName, { username = 'ann', realm = 'r', isSession = false } = {}) {
  const hash = (text) => createHash(hashName).update(text).digest('hex');
  return (request, response) => {
    const { nonce, nc, cnonce, qop, response: answer } = fieldsOf(request.headers.authorization);
    const secret = hash(`${username}:${realm}:${credential.password}`);
    const first = isSession ? hash(`${secret}:${nonce}:${cnonce}`) : secret;
    const middle = qop ? `${nonce}:${nc}:${cnonce}:auth` : nonce;
    const expected = hash(`${first}:${middle}:${hash(`${request.method}:${request.url}`)}`);
    (answer === expected ? json('in') : challenge(header))(request, response);
  };
}

describe('Basic', () => {
  test('is answered when asked, with the body again, and then in advance under the same folder', async () => {
    const { api, requests } = await setUp(basicRealm('r', 'ann:pä:ss'), { credential });
    await api.post('a/1', { b: 1 });
    await api.get('a/deeper/2');
    await api.get('b/1');
    const answer = basic('ann:pä:ss');
    expect(sent(requests)).toEqual([undefined, answer, answer, undefined, answer]);
    expect(requests[1].text).toBe('b=1');
  });

  test('with a wrong password is answered once, and a new credential takes effect', async () => {
    const { api, requests } = await setUp(basicRealm('r', 'ann:right'), { credential });
    expect(await failureOf(api.get('a'))).toMatchObject({ code: 'ERR_STATUS', response: { status: 401 } });
    expect(requests).toHaveLength(2);
    api.credential = { username: 'ann', password: 'right' };
    expect((await api.get('a')).data).toBe('in');
    api.credential = undefined;
    expect((await failureOf(api.get('a'))).code).toBe('ERR_STATUS');
  });

  test('from the URL is sent at once, and not repeated if it is refused', async () => {
    const server = await serve(basicRealm('r', 'ann:right'));
    await failureOf(managerFor(server.url.replace('//', '//ann:wrong@')).get('a'));
    expect(sent(server.requests)).toEqual([basic('ann:wrong')]);
  });
});

describe('Digest', () => {
  test.each([
    ['no algorithm', 'Digest realm="r", nonce="n", qop="auth"', 'md5', {}],
    ['SHA-256', 'digest REALM=r,nonce=n,algorithm=SHA-256,qop="auth-int, auth"', 'sha256', {}],
    ['SHA-512-256', 'Digest realm="r", nonce="n", algorithm=SHA-512-256, qop=auth', 'sha512-256', {}],
    ['a session algorithm', 'Digest realm="r", nonce="n", algorithm=MD5-sess, qop="auth"', 'md5', { isSession: true }],
    ['SHA256', 'Digest realm="r", nonce="n", algorithm=SHA256, qop=auth', 'sha256', {}],
    [
      'sha512-256-sess',
      'Digest realm="r", nonce="n", algorithm=sha512-256-sess, qop=auth',
      'sha512-256',
      { isSession: true },
    ],
    ['no qop', 'Digest realm="r", nonce="n"', 'md5', {}],
    ['an awkward realm', 'Digest realm="a, \\"b\\" Basic", nonce="n==", qop="auth"', 'md5', { realm: 'a, "b" Basic' }],
    [
      'the strongest of several',
      [
        'Negotiate YQ==',
        'Basic realm="r"',
        'Digest realm="r", nonce="n", Digest realm="r", nonce="m", algorithm=SHA-256',
      ],
      'sha256',
      {},
    ],
  ])('with %s is answered', async (_, header, hashName, options) => {
    const { api } = await setUp(digestRealm(header, hashName, options), { credential });
    expect((await api.put('a?b=c%20d', { e: 1 })).data).toBe('in');
  });

  test('counts the uses of a nonce, and returns opaque', async () => {
    const { api, requests } = await setUp(digestRealm('Digest realm="r", nonce="n", qop="auth", opaque="o"', 'md5'), {
      credential,
    });
    await api.get('a');
    await api.get('b');
    const [, first, second] = sent(requests).map(fieldsOf);
    expect([first.nc, second.nc, second.opaque, second.uri]).toEqual(['00000001', '00000002', 'o', '/b']);
    expect(first.cnonce).not.toBe(second.cnonce);
  });

  test('sends a name that is not ASCII as username*', async () => {
    const username = 'Jäsøn\r\n';
    const handler = digestRealm('Digest realm="r", nonce="n", qop="auth"', 'md5', { username });
    const { api, requests } = await setUp(handler, { credential: { ...credential, username } });
    await api.get('a');
    expect(fieldsOf(sent(requests)[1])['username*']).toBe("UTF-8''J%C3%A4s%C3%B8n%0D%0A");
  });

  test.each([
    ['a fresh nonce each time', '', 2],
    ['a stale nonce each time', ', stale=TRUE', 3],
  ])('does not loop on %s', async (_, more, count) => {
    let nonce = 0;
    const refuse = (request, response) => challenge(`Digest realm="r", nonce="${nonce++}"${more}`)(request, response);
    const { api, requests } = await setUp(refuse, { credential });
    expect((await failureOf(api.get('a'))).response.status).toBe(401);
    expect(requests).toHaveLength(count);
  });

  test('is answered with the user and password of the URL', async () => {
    const server = await serve(digestRealm('Digest realm="r", nonce="n", qop="auth"', 'md5'));
    expect((await managerFor(server.url.replace('//', '//ann:p%C3%A4%3Ass@')).get('a')).data).toBe('in');
  });
});

test.each(['Bearer', 'Digest realm="r", nonce="n", algorithm=SHA-1', 'Digest nonce="n", qop="auth-int"', '"=,="\\'])(
  'the challenge %j is not answered',
  async (header) => {
    const { api, requests } = await setUp(challenge(header), { credential });
    expect((await failureOf(api.get('a'))).code).toBe('ERR_STATUS');
    expect(requests).toHaveLength(1);
  },
);

test('a one-shot stream that meets a challenge is ERR_AUTH', async () => {
  const { api } = await setUp(basicRealm('r', 'ann:pä:ss'), { credential });
  const error = await failureOf(api.put('a', null, { body: Readable.from(['once']) }));
  expect(error).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining('Pass a function') });
});

test('the credential answers no other origin, by URL or by redirect, unless it is trusted', async () => {
  const other = await serve(basicRealm('r', 'ann:pä:ss'));
  const { api, server } = await setUp(redirect(302, other.url), { credential });
  await failureOf(api.get(other.url));
  await failureOf(api.get('a'));
  await failureOf(managerFor(undefined, { credential }).get(server.url));
  expect(sent(other.requests)).toEqual([undefined, undefined, undefined]);
  expect((await closing(api.copy({ trustedOrigins: [other.url] })).get('a')).data).toBe('in');
  expect((await managerFor(undefined, { credential }).get(other.url)).data).toBe('in');
});

test('the credential is never printed, and is archived only on request', () => {
  const api = new HTTPSessionManager({ credential: { username: 'ann', password: 'SECRET' } });
  expect(inspect(api, { depth: null, showHidden: true }) + JSON.stringify(api.archive())).not.toContain('SECRET');
  expect(HTTPSessionManager.unarchive(api.archive({ includeSecrets: true })).credential).toEqual(api.credential);
  expect(() => (api.credential = { username: 'ann' })).toThrow(/username, password/);
});

describe('credentialStorage', () => {
  test('answers by origin and realm, falls back on the origin, and can be switched off', async () => {
    const realms = { '/a/': basicRealm('staff', 'bob:1'), '/b/': basicRealm('other', 'cy:2') };
    const credentialStorage = new CredentialStorage();
    const { api, server } = await setUp((request, response) => realms[request.url](request, response), {
      credentialStorage,
    });
    const stranger = await serve(basicRealm('staff', 'bob:1'));
    await credentialStorage.set({ origin: server.url, realm: 'staff' }, { username: 'bob', password: '1' });
    await credentialStorage.set({ origin: `${server.url}/any/path` }, { username: 'cy', password: '2' });
    await api.batch([api.get('a/'), api.get('b/'), api.get(stranger.url)]);
    expect(sent(server.requests).filter(Boolean).sort()).toEqual([basic('cy:2'), basic('bob:1')]);
    expect(sent(stranger.requests)).toEqual([undefined]);
    await credentialStorage.delete({ origin: server.url });
    expect((await failureOf(api.get('b/'))).response.status).toBe(401);
    api.credentialStorage = false;
    expect((await failureOf(api.get('a/'))).response.status).toBe(401);
  });

  test('reads an entry of version 1, and reports a damaged or newer one', async () => {
    const store = new MemoryCredentialStore();
    const lookUp = async (text) => {
      await store.set('https://example.com staff', text);
      return new CredentialStorage(store).get({ origin: 'https://example.com', realm: 'staff' });
    };
    const entry = '{"kind":"password","version":1,"username":"bob","password":"1"}';
    expect(await lookUp(entry)).toEqual({ username: 'bob', password: '1' });
    expect((await failureOf(lookUp(entry.slice(1)))).code).toBe('ERR_STORAGE');
    expect((await failureOf(lookUp(entry.replace(':1,', ':2,')))).message).toContain('newer release');
  });
});

test.each([basic('bob:wrong'), 'Bearer expired'])(
  "a call whose own Authorization, %s, is refused does not go again with the manager's credential",
  async (authorization) => {
    const { api, requests } = await setUp(basicRealm('r', 'ann:pä:ss'), { credential });
    expect((await failureOf(api.delete('a', null, { headers: { authorization } }))).response.status).toBe(401);
    expect(sent(requests)).toEqual([authorization]);
  },
);

test('a Digest nonce that several challenges share is counted across them', async () => {
  const { api, requests } = await setUp(digestRealm('Digest realm="r", nonce="n", qop="auth"', 'md5'), { credential });
  await Promise.all([api.get('a/1'), api.get('a/2')]);
  await api.get('b/1');
  const counts = sent(requests).flatMap((header) => fieldsOf(header).nc ?? []);
  expect(counts.sort()).toEqual(['00000001', '00000002', '00000003']);
});
