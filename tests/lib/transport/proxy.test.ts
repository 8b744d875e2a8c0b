import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { HTTPSessionManager, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { closedPortURL, json, listen, redirect, serve } from '../../support/server';
import { until } from '../../support/until';

function setEnvironment(variables) {
  Object.assign(process.env, variables);
  afterTest(() => Object.keys(variables).forEach((name) => delete process.env[name]));
}

async function pinnedServer(host = '127.0.0.1') {
  const { tls, root, pin } = await trustedServer();
  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] });
  return { ...(await serve(undefined, { tls, host })), securityPolicy, root };
}

const withPassword = (url, password) => url.replace('//', `//ann:${encodeURIComponent(password)}@`);

describe('the proxy option', () => {
  test('sends plain http to the proxy with an absolute URL', async () => {
    const [proxy, server] = [await serveProxy({ password: 'p@ss' }), await serve()];
    const api = managerFor(server.url, { proxy: withPassword(proxy.url, 'p@ss') });
    await api.post('a?b=1', { c: 2 });
    expect(proxy.asked).toMatchObject([{ url: `${server.url}/a?b=1`, headers: { host: `127.0.0.1:${server.port}` } }]);
    expect(server.requests).toMatchObject([{ url: '/a?b=1', text: 'c=2' }]);
  });

  test.each(['127.0.0.1', '::1'])(
    'tunnels https to %s once, with no SNI and no secret on the wrong side',
    async (host) => {
      const [proxy, server] = [await serveProxy({ password: 'p' }), await pinnedServer(host)];
      const { securityPolicy } = server;
      const headers = { Authorization: 'Bearer t', 'Proxy-Authorization': 'by hand' };
      const api = managerFor(server.url, { proxy: withPassword(proxy.url, 'p'), securityPolicy, headers });
      await api.get('a');
      await api.get('b');
      const authority = new URL(server.url).host;
      expect(proxy.asked).toEqual([
        { method: 'CONNECT', url: authority, headers: { host: authority, 'proxy-authorization': expect.any(String) } },
      ]);
      expect(server.requests.map(({ headers }) => headers['proxy-authorization'])).toEqual([undefined, undefined]);
      expect(server.requests[0].raw.socket.servername).toBe(false);
    },
  );

  test('does not get round a pin', async () => {
    const [proxy, server] = [await serveProxy(), await pinnedServer()];
    const pins = [(await trustedServer()).pin];
    const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: [server.root] });
    const error = await failureOf(managerFor(server.url, { proxy: proxy.url, securityPolicy }).get('a'));
    expect([error.code, proxy.asked.length, server.requests.length]).toEqual(['ERR_PIN_MISMATCH', 1, 0]);
  });

  test("can be https, and is then judged by its own entry in hosts, not by the API's pins", async () => {
    const identity = await trustedServer();
    const [proxy, server] = [await serveProxy({ tls: identity.tls }), await pinnedServer()];
    const api = managerFor(server.url, {
      proxy: `https://localhost:${proxy.port}`,
      securityPolicy: server.securityPolicy,
    });
    expect(await failureOf(api.get('a'))).toMatchObject({ code: 'ERR_PROXY', cause: { code: 'ERR_TRUST' } });
    expect(proxy.asked).toEqual([]);
    const hosts = { localhost: { trustedCertificates: [identity.root] } };
    api.securityPolicy = new SecurityPolicy({ ...server.securityPolicy.options, hosts });
    expect((await api.get('a')).status).toBe(200);
  });

  test.each(['socks4://127.0.0.1:1080', 'http://ann:SECRET@[', ''])('of %j is refused at set-up', (proxy) => {
    expect(() => new HTTPSessionManager({ proxy })).toThrow(
      expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.not.stringContaining('SECRET') }),
    );
  });
});

describe('ERR_PROXY', () => {
  test.each(['http', 'https'])('reports a 407 for %s, without the password', async (scheme) => {
    const proxy = await serveProxy({ password: 'right' });
    const url = (await closedPortURL()).replace('http', scheme);
    const error = await failureOf(managerFor(url, { proxy: withPassword(proxy.url, 'SECRET') }).get('a'));
    expect(error).toMatchObject({ code: 'ERR_PROXY', message: expect.stringContaining('407') });
    expect(inspect(error, { depth: null })).not.toContain('SECRET');
  });

  test('reports a proxy that is down, and the request does not go round it', async () => {
    const server = await serve();
    const error = await failureOf(managerFor(server.url, { proxy: await closedPortURL() }).get('a'));
    expect(error).toMatchObject({ code: 'ERR_PROXY', cause: { code: 'ECONNREFUSED' } });
    expect(server.requests).toEqual([]);
  });

  test.each([
    ['a redirect', 'HTTP/1.1 302 Found\r\nLocation: http://127.0.0.1/\r\n\r\n'],
    ['another protocol', 'SSH-2.0\r\n'],
    ['an endless head', `HTTP/1.1 200 OK\r\n${'a: b\r\n'.repeat(9000)}`],
    ['nothing', ''],
  ])('reports a tunnel answered with %s', async (_, answer) => {
    const { port } = await listen(createServer((socket) => socket.once('data', () => socket.end(answer))));
    const error = await failureOf(managerFor('https://127.0.0.1:9', { proxy: `127.0.0.1:${port}` }).get('a'));
    expect([error.code, error.response]).toEqual(['ERR_PROXY', undefined]);
  });

  test('gives way to the connect timeout when the proxy is silent', async () => {
    const { port, sockets } = await listen(createServer((socket) => socket.resume()));
    const api = managerFor('https://127.0.0.1:9', { proxy: `127.0.0.1:${port}`, timeout: { connect: 100 } });
    expect(await failureOf(api.get('a'))).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'connect' });
    await until(() => sockets.size === 0);
  });
});

describe('the environment', () => {
  test.each([
    ['HTTP_PROXY', 1, 0],
    ['http_proxy', 1, 0],
    ['HTTPS_PROXY', 0, 1],
    ['https_proxy', 0, 1],
  ])('%s applies to its own scheme', async (name, forwarded, tunnelled) => {
    const [proxy, plain, secure] = [await serveProxy(), await serve(), await pinnedServer()];
    setEnvironment({ [name]: proxy.url });
    await managerFor(plain.url).get('a');
    await managerFor(secure.url, { securityPolicy: secure.securityPolicy }).get('a');
    const count = (method) => proxy.asked.filter((each) => each.method === method).length;
    expect([count('GET'), count('CONNECT')]).toEqual([forwarded, tunnelled]);
  });

  test('is ignored with proxy: false', async () => {
    setEnvironment({ HTTP_PROXY: await closedPortURL() });
    expect((await managerFor((await serve()).url, { proxy: false }).get('a')).status).toBe(200);
  });

  test('is asked again at each hop, and the password stays with the proxy', async () => {
    const proxy = await serveProxy({ password: 'p' });
    const last = await serve(json('done'));
    const direct = await serve(redirect(302, last.url));
    const first = await serve(redirect(302, direct.url));
    setEnvironment({ HTTP_PROXY: withPassword(proxy.url, 'p'), no_proxy: `127.0.0.1:${direct.port}` });
    expect((await managerFor(first.url).get('')).data).toBe('done');
    expect(proxy.asked.map(({ url }) => url)).toEqual([`${first.url}/`, `${last.url}/`]);
    expect(direct.requests[0].headers).not.toHaveProperty('proxy-authorization');
  });

  test.each([
    ['*', 'localhost', true],
    ['other.example, LOCALHOST', 'localhost', true],
    ['.localhost', 'localhost', true],
    ['host', 'localhost', false],
    ['localhost:1', 'localhost', false],
    ['127.0.0.0/8', '127.0.0.1', true],
    ['127.1.0.0/16,127.0.0.1/99,0.1', '127.0.0.1', false],
    ['::1', '[::1]', true],
    ['[0::1]', '[::1]', true],
    ['127.0.0.1', '[::1]', false],
  ])('NO_PROXY=%s for %s goes direct: %s', async (list, host, isDirect) => {
    const [proxy, server] = [
      await serveProxy(),
      await serve(undefined, { host: host === '[::1]' ? '::1' : '127.0.0.1' }),
    ];
    setEnvironment({ HTTP_PROXY: proxy.url, NO_PROXY: list });
    await managerFor(`http://${host}:${server.port}`).get('a');
    expect(proxy.asked).toHaveLength(isDirect ? 0 : 1);
  });

  test('with a proxy of an unknown kind fails the call, naming the variable', async () => {
    setEnvironment({ HTTP_PROXY: 'socks4://127.0.0.1:1080' });
    const error = await failureOf(managerFor((await serve()).url).get('a'));
    expect(error).toMatchObject({ code: 'ERR_PROXY', message: expect.stringContaining('HTTP_PROXY') });
  });
});

test.each(['CORP\\ann:SECRET', 'ann:P@SECRET#1', 'ann:2024?SECRET', 'ann:1/SECRET'])(
  "the unescaped credentials %s in a proxy's URL are refused, unquoted",
  (credentials) => {
    const make = () => new HTTPSessionManager({ proxy: `http://${credentials}@127.0.0.1:3128` });
    expect(make).toThrow(/percent-encode/i);
    expect(make).not.toThrow(/SECRET/i);
  },
);

test('interim responses before the answer to CONNECT are passed over', async () => {
  const { tls, root } = await trustedServer();
  const server = await serve(undefined, { tls });
  const proxy = await serveProxy({ interim: 'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 102 Processing\r\nA: b\r\n\r\n' });
  const api = managerFor(server.url, {
    proxy: proxy.url,
    securityPolicy: new SecurityPolicy({ trustedCertificates: root }),
  });
  expect([(await api.get('x')).status, proxy.asked.length]).toEqual([200, 1]);
});
