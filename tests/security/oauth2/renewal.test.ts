import { Readable } from 'node:stream';
import { failureOf, managerFor } from '../../support/manager';
import { json } from '../../support/server';
import { until } from '../../support/until';
import { formOf, gate, setUpOAuth, stopClock, times, USER_TOKEN } from './provider';

const DOWN = json({ error: 'temporarily_unavailable' }, 503);

/** Makes the provider keep back its answer to `/slow` until the result is called. */
function holdSlowCall(provider) {
  const { opened, open } = gate();
  provider.onCall = async (request, response) => {
    if (request.url === '/slow') await opened;
    provider.check(request, response);
  };
  return open;
}

describe('after a 401', () => {
  test('fifty calls share one token request, and calls made meanwhile wait for it', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
    const release = provider.holdTokens();
    const early = times(50, () => api.post('a', { n: 1 }));
    await until(() => provider.calls.length === 50 && provider.asked.length === 1);
    const late = times(5, () => api.post('late', { n: 1 }));
    await until(() => late.every(({ state }) => state === 'running'));

    release();
    await Promise.all([...early, ...late]);

    expect(provider.asked).toHaveLength(1);
    expect(provider.sent()).toEqual([...times(50, () => 'Bearer expired'), ...times(55, () => 'Bearer access-1')]);
    expect(new Set(provider.calls.map(({ text }) => text))).toEqual(new Set(['n=1']));
  });

  test('a late 401 for the old token is sent again with no second refresh', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
    const release = holdSlowCall(provider);
    const slow = api.get('slow');
    await api.get('fast');

    release();

    expect((await slow).data).toEqual({ token: 'access-1' });
    expect(provider.asked).toHaveLength(1);
  });

  test('a late 401 shares a refresh that has already failed, and the next call tries afresh', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
    provider.onToken = DOWN;
    const release = holdSlowCall(provider);
    const slow = failureOf(api.get('slow'));
    await failureOf(api.get('fast'));

    release();

    expect(await slow).toMatchObject({ code: 'ERR_AUTH', response: { status: 401 } });
    expect(provider.asked).toHaveLength(1);
    provider.onToken = provider.issue;
    expect((await api.get('next')).status).toBe(200);
  });

  test('a call is replayed once at most', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN }, { retry: 3 });
    provider.onCall = json({ message: 'Never' }, 401);

    const error = await failureOf(api.get('a'));

    expect(error).toMatchObject({ code: 'ERR_STATUS', response: { status: 401, data: { message: 'Never' } } });
    expect(provider.sent()).toEqual(['Bearer expired', 'Bearer access-1']);
  });

  test('a queue of one slot does not deadlock', async () => {
    const { api } = await setUpOAuth({ token: USER_TOKEN }, { maxConcurrentTasks: 1 });

    const responses = await Promise.all(times(3, () => api.get('a')));

    expect(responses.map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test('cancelling the call that started the refresh leaves it running for the others', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
    const release = provider.holdTokens();
    const first = api.get('first');
    await until(() => provider.asked.length === 1);
    const second = api.get('second');

    first.cancel();
    expect((await failureOf(first)).code).toBe('ERR_CANCELLED');
    release();

    expect((await second).status).toBe(200);
    expect(provider.asked).toHaveLength(1);
    expect(provider.calls.map(({ url }) => url)).toEqual(['/first', '/second']);
  });

  test('a one-shot body is not replayed, but the token is renewed for the next try', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });

    const error = await failureOf(api.put('a', null, { body: Readable.from([Buffer.from('once')]) }));
    await api.put('a', null, { body: Readable.from([Buffer.from('again')]) });

    expect(error).toMatchObject({ code: 'ERR_AUTH', response: { status: 401, data: { message: 'Bad token' } } });
    expect(error.message).toContain('Pass a function that makes the stream');
    expect(provider.calls.map(({ text }) => text)).toEqual(['once', 'again']);
  });

  test('a held 401 whose body times out during the wait does not fail the call', async () => {
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
    const release = provider.holdTokens();
    provider.onCall = (_, response) => {
      provider.onCall = provider.check;
      response.on('close', release).writeHead(401).write('never ends');
    };

    expect((await api.get('a', null, { timeout: { idle: 500 } })).status).toBe(200);
  });
});

describe('before the token expires', () => {
  test.each([
    ['a Date', (time) => new Date(time)],
    ['milliseconds', (time) => time],
  ])('one whose expiry is %s is renewed without meeting a 401', async (_, as) => {
    const { provider, api } = await setUpOAuth({ token: { ...USER_TOKEN, expiresAt: as(Date.now() + 10_000) } });

    await Promise.all(times(5, () => api.get('a')));

    expect(provider.sent()).toEqual(times(5, () => 'Bearer access-1'));
    expect(provider.asked).toHaveLength(1);
  });

  test.each([
    [3600, undefined, 3570],
    [3600, 300_000, 3300],
    [10, undefined, 5],
  ])('one that lives %i s, with a margin of %s, is renewed after %i s', async (lifetime, refreshMargin, due) => {
    const advance = stopClock();
    const { provider, api } = await setUpOAuth({ refreshMargin });
    provider.lifetime = lifetime;

    for (const seconds of [0, 0, due - 1, 1]) {
      advance(seconds);
      await api.get('a');
    }

    expect(provider.sent()).toEqual([...times(3, () => 'Bearer access-1'), 'Bearer access-2']);
  });

  test('a failed renewal leaves the old token in use until it expires, without asking for each call', async () => {
    const advance = stopClock();
    const { provider, api } = await setUpOAuth();
    await api.get('a');
    provider.onToken = DOWN;

    advance(3580);
    for (let call = 0; call < 3; call++) await api.get('a');
    expect(provider.asked).toHaveLength(2);
    advance(11);
    await api.get('a');
    expect(provider.asked).toHaveLength(3);
    advance(10);

    expect((await failureOf(api.get('a'))).code).toBe('ERR_AUTH');
    expect(provider.sent()).toEqual(times(5, () => 'Bearer access-1'));
  });
});

describe('refresh tokens', () => {
  const grants = (provider) => provider.asked.map((request) => formOf(request).refresh_token ?? 'client');

  test.each([
    ['the rotated one is used next', { refresh_token: 'rotated' }, 'rotated'],
    ['a response without one keeps the old', {}, 'refresh-0'],
  ])('%s', async (_, fields, second) => {
    const advance = stopClock();
    const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
    provider.onToken = json({ access_token: 'access-0', expires_in: 60, ...fields });

    await api.get('a');
    advance(60);
    await api.get('a');

    expect(grants(provider)).toEqual(['refresh-0', second]);
  });

  test("a user's refused token is never replaced by the client's own, unless the grant says so", async () => {
    const token = { refreshToken: 'revoked' };
    const { provider, api } = await setUpOAuth({ token });
    const later = provider.client();
    await later.oauth.setToken(token);

    for (const each of [api, later.api]) expect((await failureOf(each.get('a'))).message).toContain('invalid_grant');
    await provider.client({ token, grant: 'client_credentials' }).api.get('a');

    expect(grants(provider)).toEqual(['revoked', 'revoked', 'revoked', 'client']);
  });

  test('a client whose own refresh token is refused starts again', async () => {
    const { provider, api } = await setUpOAuth();
    provider.onToken = (request, response) => {
      provider.onToken = provider.issue;
      json({ access_token: 'expired', refresh_token: 'revoked' })(request, response);
    };

    await api.get('a');

    expect(grants(provider)).toEqual(['client', 'revoked', 'client']);
  });
});

describe('with several managers', () => {
  test('one refresh serves them all', async () => {
    const { provider, api, oauth } = await setUpOAuth({ token: USER_TOKEN });
    const other = managerFor(provider.baseURL, { authenticators: [oauth] });

    await Promise.all([api.get('a'), other.get('a'), api.copy().get('a')]);

    expect(provider.asked).toHaveLength(1);
  });

  test.each([undefined, USER_TOKEN])('closing the one that asked does not fail the rest (token %j)', async (token) => {
    const { provider, api, oauth } = await setUpOAuth({ token });
    const other = managerFor(provider.baseURL, { authenticators: [oauth] });
    const release = holdSlowCall(provider);
    const sentFirst = token && other.get('slow');
    provider.holdTokens();
    const doomed = failureOf(api.get('a'));
    await until(() => provider.asked.length === 1);
    const waiting = other.get('b');
    release();
    await until(() => waiting.state === 'running');
    provider.onToken = provider.issue;

    await api.close({ cancel: true });

    expect((await doomed).code).toBe('ERR_CANCELLED');
    expect((await waiting).status).toBe(200);
    await sentFirst;
    expect(provider.asked).toHaveLength(2);
  });
});
