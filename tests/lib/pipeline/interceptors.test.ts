import { gzipSync } from 'node:zlib';
import { RawResponse } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { json, redirect, reply } from '../../support/server';
import { until } from '../../support/until';

test('interceptors run outermost first, once around all redirects', async () => {
  const log = [];
  const named = (name) => async (request, next) => {
    log.push(`${name} out`);
    const response = await next(request.withHeader(name, 'yes'));
    log.push(`${name} ${response.status}`);
    return response;
  };
  const { api, requests } = await setUp([redirect(302, '/b'), json(1)], { interceptors: [named('a'), named('b')] });
  await api.get('x');
  expect(log).toEqual(['a out', 'b out', 'b 200', 'a 200']);
  expect(requests[1].headers).toMatchObject({ a: 'yes', b: 'yes' });
});

test('an interceptor can answer by itself', async () => {
  const answer = async (request) =>
    new RawResponse({ request, headers: { 'Content-Type': 'application/json' }, body: '7' });
  const { api, requests } = await setUp(undefined, { interceptors: [answer] });
  expect(await api.get('x')).toMatchObject({ status: 200, statusText: 'OK', data: 7 });
  expect(requests).toEqual([]);
});

test('an interceptor can read the decompressed body and still pass the reply on', async () => {
  let seen;
  const peek = async (request, next) => {
    const response = await next(request);
    seen = String(await response.bytes());
    return response;
  };
  const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
  const { api } = await setUp(reply(200, headers, gzipSync('[1]')), { interceptors: [peek] });
  expect([(await api.get('x')).data, seen]).toEqual([[1], '[1]']);
});

test('an interceptor can replace the status and the body', async () => {
  const mend = async (request, next) => {
    const response = await next(request);
    return response.with({ status: 200, body: String(await response.bytes()).replace(")]}'", '') });
  };
  const { api } = await setUp(reply(418, { 'content-type': 'application/json' }, ")]}'[1]"), { interceptors: [mend] });
  expect(await api.get('x')).toMatchObject({ status: 200, statusText: 'OK', data: [1] });
});

test('what an interceptor throws reaches the caller, and the reply that it dropped is closed', async () => {
  const bug = new Error('bug');
  const interceptors = [(request, next) => next(request).then(() => Promise.reject(bug))];
  const { api, server } = await setUp((_, response) => response.write('never ends'), { interceptors });
  expect(await failureOf(api.get('x'))).toBe(bug);
  await until(() => server.sockets.size === 0);
});

test.each([
  ['returns nothing', async (request, next) => void (await next(request))],
  ['passes nothing on', (_, next) => next()],
])('an interceptor that %s is named in the error', async (_, interceptor) => {
  const { api } = await setUp(undefined, { interceptors: [interceptor] });
  const error = await failureOf(api.get('x'));
  expect(error).toMatchObject({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining('interceptors[0]') });
});
