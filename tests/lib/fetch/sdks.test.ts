import axios from 'axios';
import { GraphQLClient } from 'graphql-request';
import { createFetch, OAuth2Authenticator } from 'http-session-manager';
import OpenAI, { toFile } from 'openai';
import createClient from 'openapi-fetch';
import { failureOf, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { json, redirect, reply, serve, stall } from '../../support/server';
import { until } from '../../support/until';

const headers = { 'x-key': 'from the manager' };

test('openapi-fetch sends JSON through a 307, and reads an error', async () => {
  const handlers = [redirect(307, '/b'), json({ id: 1 }, 201), json({ message: 'No.' }, 404)];
  const { api, server, requests } = await setUp(handlers, { headers });
  const client = createClient({ baseUrl: server.url, fetch: createFetch(api) });
  expect((await client.POST('/albums', { body: { a: 1 } })).data).toEqual({ id: 1 });
  expect(requests[1]).toMatchObject({ text: '{"a":1}', headers: { ...headers, 'content-length': '7' } });
  expect((await client.GET('/albums/{id}', { params: { path: { id: 2 } } })).error).toEqual({ message: 'No.' });
});

test('@octokit/core reads data, headers, a 204 and an error', async () => {
  const { url, requests } = await serve([
    json({ id: 1 }, 201, { etag: '"1"' }),
    reply(204),
    json({ message: 'No' }, 404),
  ]);
  const { stdout, stderr } = await runProgram(`
    const { Octokit } = await import('@octokit/core');
    const api = new hsm.HTTPSessionManager({ baseURL: '${url}', headers: ${JSON.stringify(headers)} });
    const { request } = new Octokit({ baseUrl: '${url}', auth: 't', request: { fetch: hsm.createFetch(api) } });
    const made = await request('POST /repos/{repo}/issues', { repo: 'r', title: 'Hi' });
    const gone = await request('DELETE /a');
    const error = await request('GET /b').catch((error) => error);
    console.log(JSON.stringify([made.data, made.headers.etag, made.url, gone.status, error.status, error.message]));`);
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual([{ id: 1 }, '"1"', `${url}/repos/r/issues`, 204, 404, 'No']);
  expect(requests[0]).toMatchObject({ text: '{"title":"Hi"}', headers: { ...headers, authorization: 'token t' } });
});

describe('openai', () => {
  const clientOf = (api, more = {}) =>
    new OpenAI({ apiKey: 'key', baseURL: api.baseURL.href, fetch: createFetch(api), maxRetries: 0, ...more });

  test('streams a completion as it comes, and leaving the loop drops the connection', async () => {
    let open;
    const send = (id) => open.write(`data: {"id":"${id}"}\n\n`);
    const { api } = await setUp((_, response) => {
      open = response.writeHead(200, { 'content-type': 'text/event-stream' });
      send('');
    });
    for await (const { id } of await clientOf(api).chat.completions.create({
      model: 'm',
      messages: [],
      stream: true,
    })) {
      if (id === '..') break;
      send(`${id}.`);
    }
    await until(() => open.closed);
  });

  // In a program of its own: under jest a DOMException is no Error, so openai misreads an abort from any fetch.
  test("knows its own timeout, and the manager's", async () => {
    const { url } = await serve(stall);
    const { stdout } = await runProgram(`
      const { OpenAI } = await import('openai');
      for (const [own, timeout] of [[20, 60_000], [60_000, 20]]) {
        const fetch = hsm.createFetch(new hsm.HTTPSessionManager({ timeout }));
        const { models } = new OpenAI({ apiKey: 'key', baseURL: '${url}', fetch, maxRetries: 0, timeout: own });
        console.log(await models.list().catch((error) => error instanceof OpenAI.APIConnectionTimeoutError));
      }`);
    expect(stdout).toBe('true\ntrue\n');
  });

  test('uploads a file', async () => {
    const { api, requests } = await setUp(json({ id: 'file-1' }));
    const file = await toFile(Buffer.from('{"a":1}'), 'rows.jsonl');
    expect((await clientOf(api).files.create({ file, purpose: 'batch' })).id).toBe('file-1');
    const [{ body, headers }] = requests;
    const form = await new Response(body, { headers }).formData();
    expect([form.get('purpose'), form.get('file').name, await form.get('file').text()]).toEqual([
      'batch',
      'rows.jsonl',
      '{"a":1}',
    ]);
  });

  test("uses the manager's OAuth 2 once its own header is removed, and knows its errors", async () => {
    const tokens = await serve(json({ access_token: 'token', token_type: 'Bearer' }));
    const authenticators = [new OAuth2Authenticator({ tokenURL: tokens.url, clientId: 'a', clientSecret: 'b' })];
    const { api, requests } = await setUp([json({ error: { message: 'Slow.' } }, 429), stall], { authenticators });
    const { models } = clientOf(api, { defaultHeaders: { Authorization: null } });
    expect(await failureOf(models.list())).toBeInstanceOf(OpenAI.RateLimitError);
    expect(await failureOf(models.list({ signal: AbortSignal.timeout(20) }))).toBeInstanceOf(OpenAI.APIUserAbortError);
    expect(requests[0].headers.authorization).toBe('Bearer token');
  });
});

test('graphql-request reads data and errors', async () => {
  const handlers = [json({ data: { me: 1 } }), json({ errors: [{ message: 'No.' }] }, 400)];
  const { api, server, requests } = await setUp(handlers, { headers });
  const client = new GraphQLClient(server.url, { fetch: createFetch(api) });
  expect(await client.request('{ me }')).toEqual({ me: 1 });
  expect(requests[0]).toMatchObject({ text: '{"query":"{ me }"}', headers });
  expect((await failureOf(client.request('{ me }'))).response).toMatchObject({
    status: 400,
    errors: [{ message: 'No.' }],
  });
});

test("axios's fetch adapter sends JSON through a 307, reports progress, and times out", async () => {
  const { api, server, requests } = await setUp([redirect(307, '/b'), json({ id: 1 }), json({}), stall], { headers });
  const client = axios.create({ baseURL: server.url, adapter: 'fetch', env: { fetch: createFetch(api) } });
  expect((await client.post('a', { a: 1 })).data).toEqual({ id: 1 });
  expect(requests[1]).toMatchObject({ text: '{"a":1}', headers: { ...headers, 'content-length': '7' } });
  const [onUploadProgress, onDownloadProgress] = [jest.fn(), jest.fn()];
  await client.put('a', 'abc', { onUploadProgress, onDownloadProgress });
  await until(() => onUploadProgress.mock.calls.length && onDownloadProgress.mock.calls.length);
  expect(requests[2].text).toBe('abc');
  expect((await failureOf(client.get('a', { timeout: 20 }))).code).toBe('ETIMEDOUT');
});
