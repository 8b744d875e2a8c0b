import { HTTPSessionError, OAuth2Authenticator } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { closedPortURL, hangUp, json, redirect, reply, serve, stall } from '../../support/server';

async function loadAlbums(start: () => PromiseLike<unknown>) {
  await start();
}

async function showPage(start: () => PromiseLike<unknown>) {
  await loadAlbums(start);
}

describe("an error's stack", () => {
  test.each([
    ['a status', reply(500), {}],
    ['a dropped connection', hangUp, {}],
    ['a timeout', stall, { timeout: 20 }],
    ['a body that does not parse', reply(200, { 'content-type': 'application/json' }, '{'), {}],
    ['a failure that onFailure has seen', reply(500), { onFailure() {} }],
    ['a signal that had aborted', json(1), { signal: AbortSignal.abort() }],
    ['a bad option', json(1), { timeuot: 1 }],
  ])('names the functions that awaited the call, after %s', async (_, handler, options) => {
    const { api } = await setUp(handler);

    expect((await failureOf(showPage(() => api.get('a', null, options)))).stack).toMatch(/loadAlbums[^]*showPage/);
  });

  test.each(['poll', 'stream'])('names them for a %s', async (verb) => {
    const { api } = await setUp(reply(500));

    expect((await failureOf(showPage(() => api[verb]('a')))).stack).toContain('loadAlbums');
  });

  test('names the loop over pages', async () => {
    const { api } = await setUp(reply(500));
    async function listAlbums() {
      for await (const page of api.paginate('a')) return page;
    }

    expect((await failureOf(listAlbums())).stack).toContain('listAlbums');
  });

  test('names its own caller alone when calls share a failed token request', async () => {
    const provider = await serve(json({ error: 'invalid_client' }, 401));
    const oauth = new OAuth2Authenticator({ tokenURL: provider.url, clientId: 'id', clientSecret: 'pw' });
    const { api } = await setUp(json(1), { authenticators: [oauth] });
    async function loadPhotos() {
      await api.get('b');
    }

    const errors = await Promise.all([failureOf(loadAlbums(() => api.get('a'))), failureOf(loadPhotos())]);

    expect(errors.map(({ stack }) => stack!.match(/loadAlbums|loadPhotos/g))).toEqual([['loadAlbums'], ['loadPhotos']]);
  });

  test('does not grow when an interceptor throws one error for every call', async () => {
    class Own extends HTTPSessionError {}
    const own = new Own('ERR_AUTH', 'no');
    const { api } = await setUp(json(1), { interceptors: [() => Promise.reject(own)] });

    const { stack } = await failureOf(showPage(() => api.get('a')));

    expect(await failureOf(showPage(() => api.get('a')))).toBe(own);
    expect(own.stack).toBe(stack);
  });
});

describe("an error's metrics", () => {
  test('count the attempts and the time of a call that got no response', async () => {
    const api = managerFor(await closedPortURL(), { retry: { max: 2, baseDelay: 0 } });
    let seenByCallback;

    const error = await failureOf(api.get('a', null, { onFailure: ({ metrics }) => void (seenByCallback = metrics) }));

    expect(error.metrics!.attempts).toBe(3);
    expect(error.metrics!.total).toBeGreaterThan(0);
    expect(seenByCallback).toBe(error.metrics);
  });

  test('are those of the response, if one came, and absent at set-up', async () => {
    const { api } = await setUp(reply(500));
    const error = await failureOf(api.get('a'));

    expect(error.metrics).toBe(error.response!.metrics);
    expect(new HTTPSessionError('ERR_INVALID_CONFIG', 'no').metrics).toBeUndefined();
  });
});

describe('NODE_DEBUG=http-session-manager', () => {
  const linesOf = (stderr: string) =>
    stderr
      .trimEnd()
      .split('\n')
      .map((line) => line.replace(/^HTTP-SESSION-MANAGER \d+: /, '').replace(/\d+ ms/, 'N ms'));

  test('prints each request, retry and redirect without a secret, and nothing unless it is set', async () => {
    const answer = [reply(503), redirect(302, '/b%25s?sig=hush'), json('hush', 200, { 'set-cookie': 'a=hush' })];
    const { url } = await serve([...answer, ...answer]);
    const source = `
      const baseURL = '${url}'.replace('//', '//me:hush@');
      const api = new hsm.HTTPSessionManager({ baseURL, headers: { 'X-Key': 'hush' }, retry: { baseDelay: 0 } });
      await api.get('a', { key: 'hush' });`;

    const { stderr } = await runProgram(source, { NODE_DEBUG: 'http-session-manager' });

    const [a, b] = [`GET ${url}/a?key=[redacted]`, `GET ${url}/b%25s?sig=[redacted]`];
    expect(linesOf(stderr)).toEqual([
      `request ${a}: sending`,
      `request ${a}: 503 in N ms, on a new connection`,
      `retry ${a}: 1 of 2 in N ms, after 503`,
      `request ${a}: sending`,
      expect.stringContaining(`request ${a}: 302 in N ms`),
      `redirect ${b}: following the 302 from GET ${url}/a`,
      `request ${b}: sending`,
      expect.stringContaining(`request ${b}: 200 in N ms`),
    ]);
    expect(await runProgram(source, { NODE_DEBUG: '' })).toMatchObject({ code: 0, stderr: '' });
  });

  test("prints each of the cache's decisions", async () => {
    const { url } = await serve([json(1, 200, { 'cache-control': 'max-age=60', etag: '"1"' }), reply(304), json(1)]);
    const source = `
      const cacheRules = { coalesce: true };
      const api = new hsm.HTTPSessionManager({ baseURL: '${url}', cache: new hsm.MemoryCache(), cacheRules });
      await Promise.all([api.get('a'), api.get('a')]);
      await api.get('a');
      await api.get('a', null, { cachePolicy: 'no-cache' });
      await api.post('a');`;

    const { stderr } = await runProgram(source, { NODE_DEBUG: 'http-session-manager' });

    expect(linesOf(stderr).flatMap((line) => /^cache .*?a: (.*)/.exec(line)?.[1] ?? [])).toEqual([
      'joining an identical request in flight',
      'miss',
      'storing',
      'hit',
      'revalidating',
      'storing',
      'bypassed for a POST request',
    ]);
  });

  test('prints both trust verdicts', async () => {
    const { tls, root } = await trustedServer();
    const { url } = await serve(json(1), { tls });
    const source = `
      await new hsm.HTTPSessionManager('${url}').get('a').catch(() => {});
      const securityPolicy = new hsm.SecurityPolicy({ trustedCertificates: ${JSON.stringify(root)} });
      await new hsm.HTTPSessionManager({ baseURL: '${url}', securityPolicy }).get('a');`;

    const { stderr } = await runProgram(source, { NODE_DEBUG: 'http-session-manager' });

    expect(linesOf(stderr).filter((line) => line.startsWith('trust'))).toEqual([
      expect.stringContaining(`trust ${new URL(url).host}: not accepted: ERR_TRUST`),
      `trust ${new URL(url).host}: accepted by SecurityPolicy (TLSv1.3)`,
    ]);
  });
});
