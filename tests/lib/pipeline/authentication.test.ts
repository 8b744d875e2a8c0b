import { HTTPRequest } from 'http-session-manager';
import { cancelled, failureOf, setUp } from '../../support/manager';
import { json, redirect, reply, serve, stall } from '../../support/server';
import { until } from '../../support/until';

test('the first authenticator that matches signs each attempt and each hop afresh', async () => {
  let count = 0;
  const signer = (name, matches) => ({
    matches,
    authenticate: (request, next) => next(request.withHeader(name, ++count)),
  });
  const authenticators = [signer('a', ({ url }) => url.pathname === '/a'), signer('b', () => true)];
  const { api, requests } = await setUp([reply(503), redirect(302, '/b'), json(1)], {
    authenticators,
    retry: { baseDelay: 1 },
  });
  await api.get('a');
  expect(requests.map(({ headers }) => [headers.a, headers.b])).toEqual([
    ['1', undefined],
    ['2', undefined],
    [undefined, '3'],
  ]);
});

describe('work that an authenticator runs aside', () => {
  async function setUpAside(handler) {
    const aside = { work: undefined };
    const authenticate = async (request, next, { baseOrigin, runAside }) => {
      await (aside.work = runAside((send) => send(new HTTPRequest({ url: `${baseOrigin}/token` }))));
      return next(request);
    };
    const options = {
      authenticators: [{ matches: () => true, authenticate }],
      maxConcurrentTasks: 1,
      headers: { key: 'k' },
    };
    return { aside, ...(await setUp(handler, options)) };
  }

  test("bypasses the queue, redirects and the manager's headers", async () => {
    const { api, requests } = await setUpAside([redirect(307, '/elsewhere'), json(1)]);
    await api.get('x');
    expect(requests.map(({ url, headers }) => [url, headers.key])).toEqual([
      ['/token', undefined],
      ['/x', 'k'],
    ]);
  });

  test('outlives its task, and close waits for it', async () => {
    let answer;
    const { api, aside, requests } = await setUpAside((_, response) => (answer = () => response.end('token')));
    const task = api.get('x');
    await until(() => answer);
    await failureOf(cancelled(task));
    setImmediate(answer);
    await api.close();
    expect(String(await (await Promise.race([aside.work, 'pending'])).bytes())).toBe('token');
    expect(requests).toHaveLength(1);
  });

  test('is stopped by close({ cancel: true })', async () => {
    const { api, aside, requests } = await setUpAside(stall);
    api.get('x');
    await until(() => requests.length === 1);
    await api.close({ cancel: true });
    expect((await failureOf(aside.work)).code).toBe('ERR_CANCELLED');
  });
});

describe('a request that another origin sends back home', () => {
  async function setUpBounce(status, isTrusted = false) {
    const other = await serve((request, response) => redirect(status, `${server.url}/back`)(request, response));
    const signer = {
      matches: (request, { isOwnOrigin }) => isOwnOrigin(request.url),
      authenticate: (request, next) => next(request.withHeader('authorization', 'signed')),
    };
    const options = { authenticators: [signer], trustedOrigins: isTrusted ? [other.url] : [] };
    const { api, server, requests } = await setUp(
      [redirect(status, other.url), redirect(307, '/on'), json(1)],
      options,
    );
    return { api, sent: () => requests.map(({ headers }) => headers.authorization) };
  }

  test.each([
    ['by a redirect', 307, (api) => api.post('start')],
    ['in a poll', 202, (api) => api.poll('start', null, { interval: 10 })],
  ])('%s is not authenticated, from there on', async (_, status, call) => {
    const { api, sent } = await setUpBounce(status);
    await call(api);
    expect(sent()).toEqual(['signed', undefined, undefined]);
  });

  test('is authenticated if that origin is trusted', async () => {
    const { api, sent } = await setUpBounce(307, true);
    await api.post('start');
    expect(sent()).toEqual(['signed', 'signed', 'signed']);
  });
});
