import { inspect } from 'node:util';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { closedPortURL, json, redirect, serve, stall } from '../../support/server';

const SECRETS = { headers: { Authorization: 'Bearer SECRET', 'X-Key': 'SECRET' }, query: { key: 'SECRET' } };

describe('secrets stay with their origin', () => {
  test("an absolute URL elsewhere gets harmless headers and the call's own, and nothing else", async () => {
    const other = await serve();
    const { api } = await setUp(undefined, SECRETS);
    api.requestSerializer.setHeader('X-Other', 'SECRET');
    await api.get(`${other.url}/x`, { a: 1 }, { headers: { 'X-Mine': 'mine' } });
    const [{ url, headers }] = other.requests;
    expect(url).toBe('/x?a=1');
    expect(headers).toMatchObject({ 'x-mine': 'mine', 'user-agent': expect.any(String) });
    expect(JSON.stringify(headers)).not.toContain('SECRET');
  });

  test('a redirect elsewhere drops every secret, and coming back does not restore them', async () => {
    const other = await serve((request, response) => redirect(307, `${server.url}/back`)(request, response));
    const { api, server } = await setUp([redirect(307, `${other.url}/away`), json(1)], SECRETS);
    await api.post('x', { a: 1 }, { headers: { Cookie: 'SECRET', Range: 'bytes=0-' } });
    for (const { url, headers, text } of [other.requests[0], server.requests[1]]) {
      expect(JSON.stringify([url, headers])).not.toContain('SECRET');
      expect(headers).toMatchObject({ range: 'bytes=0-', 'content-type': expect.stringContaining('urlencoded') });
      expect(text).toBe('a=1');
    }
  });

  test('a trusted origin gets them, by absolute URL and by redirect', async () => {
    const other = await serve();
    const { api } = await setUp(redirect(302, other.url), { ...SECRETS, trustedOrigins: [other.url] });
    await api.get(`${other.url}/x`);
    await api.get('x');
    expect(other.requests.map(({ headers }) => headers['x-key'])).toEqual(['SECRET', 'SECRET']);
    expect(other.requests[0].url).toBe('/x?key=SECRET');
  });

  test('what a call set for another origin does not follow a redirect to the base URL', async () => {
    const { api, server } = await setUp();
    const other = await serve(redirect(302, server.url));
    await api.get(other.url, null, { headers: { 'X-Key': 'SECRET' } });
    expect(server.requests[0].headers).not.toHaveProperty('x-key');
  });

  test('with no base URL they go to the URL named, and no further', async () => {
    const second = await serve();
    const first = await serve(redirect(302, second.url));
    await managerFor(undefined, SECRETS).get(first.url);
    expect(first.requests[0].headers['x-key']).toBe('SECRET');
    expect(second.requests[0].headers).not.toHaveProperty('x-key');
  });
});

describe('printing', () => {
  const printed = (value) =>
    [
      JSON.stringify(value),
      inspect(value, { depth: null, showHidden: true }),
      // How Node prints an uncaught error.
      inspect(value, { depth: null, customInspect: false }),
    ].join('\n');

  const garbage = ({ raw }) => raw.socket.end('HTTP/1.1 200 OK\r\nSet-Cookie: SECRET\r\nBad Header\r\n\r\n');

  test.each([
    ['ERR_STATUS', json({ why: 'no' }, 500, { 'Set-Cookie': 'SECRET', Location: '/?SECRET' })],
    ['ERR_REDIRECT', redirect(307, '/x?token=SECRET')],
    ['ERR_TIMEOUT', stall],
    ['ERR_NETWORK', garbage],
    ['ERR_NETWORK', undefined],
  ])('an %s, with its task, request, response and manager, shows no secret', async (code, handler) => {
    const url = handler ? (await serve(handler)).url : await closedPortURL();
    const api = managerFor(url.replace('//', '//ann:SECRET@'), SECRETS);
    api.requestSerializer.setHeader('X-Other', 'SECRET');
    const timeout = handler === stall ? 50 : undefined;
    const task = api.post('x?SECRET#SECRET', { password: 'SECRET' }, { headers: { Cookie: 'SECRET' }, timeout });
    const running = printed(api) + printed(api.queue);
    const error = await failureOf(task);
    expect(error.code).toBe(code);
    const all = running + [error, task, task.request, task.request.body, error.response].map(printed).join('\n');
    expect(all).toContain(`POST ${url}/x`);
    expect(all).not.toMatch(/SECRET|53 45 43 52/);
  });

  test.each(['ann:SECRET@[/x?SECRET', 'http://ann:SECRET@[/x?SECRET'])('the bad URL %s is not echoed', async (url) => {
    expect(printed(await failureOf(managerFor(undefined).get(url)))).not.toContain('SECRET');
  });
});

test.each(['SECRET=', 'SECRET=='])('the padded token %s as a whole query is not taken for a name', (query) => {
  const request = managerFor('https://api.example.com').buildRequest('GET', `x?${query}`);
  expect(inspect(request) + request.toCurl()).not.toContain('SECRET');
});
