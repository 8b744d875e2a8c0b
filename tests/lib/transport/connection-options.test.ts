import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { join } from 'node:path';
import axios from 'axios';
import { AxiosTransport, HTTPSessionManager, MemoryCache, SecurityPolicy } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';
import { certificate, presenting, trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { json, listen, redirect, serve, stall } from '../../support/server';
import { tempFolder } from '../../support/temp';
import { until } from '../../support/until';

const leadingTo = (address) => jest.fn((_host, _options, done) => setTimeout(done, 20, null, address, 4));
const connectionsOf = (requests) => requests.map(({ connection }) => connection);

async function serveOnSocket(server) {
  const socketPath = join(tempFolder(), 's');
  await once(server.listen(socketPath), 'listening');
  afterTest(() => server.close().closeAllConnections());
  return socketPath;
}

test.each([
  [{ lookUp() {} }, 'Did you mean "connection.lookup"?'],
  [{ localAddress: 'localhost' }, 'must be an IP address'],
  [{ maxPerOrigin: 0 }, '1 or more'],
  [{ allowAddress: 'private' }, '"public"'],
  [{ socketPath: '/s', allowAddress: 'public' }, 'cannot be combined'],
  [{ localAddress: '127.0.0.1', family: 6 }, 'cannot be combined'],
])('the connection %j is refused at set-up', (connection, advice) => {
  expect(() => new HTTPSessionManager({ connection })).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining(advice) }),
  );
});

describe('where it leads', () => {
  test('lookup chooses the address, while the pin, SNI and Host follow the URL', async () => {
    const leaf = await certificate({ hosts: ['api.test'] });
    const server = await serve(undefined, { tls: presenting(leaf) });
    const securityPolicy = new SecurityPolicy({
      pinningMode: 'public-key',
      pins: leaf.pin,
      trustedCertificates: leaf.pem,
    });
    const api = managerFor(`https://api.test:${server.port}`, {
      securityPolicy,
      connection: { lookup: leadingTo('127.0.0.1') },
    });

    await api.get('x');
    expect((await failureOf(api.get(`https://other.test:${server.port}`))).code).toBe('ERR_TRUST');

    const [{ headers, raw }] = server.requests;
    expect([headers.host, raw.socket.servername]).toEqual([`api.test:${server.port}`, 'api.test']);
    expect(await api.monitorReachability().check()).toBe('reachable');
  });

  test('simultaneous look-ups of one name are shared, but not one that was given up on', async () => {
    const { port } = await serve();
    const lookup = leadingTo('127.0.0.1').mockImplementationOnce(() => {});
    const api = managerFor(`http://api.test:${port}`, { connection: { lookup } });
    expect((await failureOf(api.get('x', null, { timeout: { connect: 20 } }))).phase).toBe('connect');
    await Promise.all(Array.from({ length: 20 }, () => api.get('x')));
    expect(lookup).toHaveBeenCalledTimes(2);
  });

  test.each([
    ['fails', (_host, _options, done) => done(Object.assign(new Error('no'), { code: 'ENOTFOUND' })), 'ERR_NETWORK'],
    ['finds nothing', (_host, _options, done) => done(null, []), 'ERR_NETWORK'],
    ['throws', () => JSON.parse(''), 'ERR_NETWORK'],
    ['gives a name', (_host, _options, done) => done(null, 'localhost', 4), 'ERR_INVALID_CONFIG'],
  ])('a lookup that %s fails the call', async (_, lookup, code) => {
    expect((await failureOf(managerFor('http://api.test:9', { connection: { lookup } }).get('x'))).code).toBe(code);
  });

  test.each([['127.0.0.1'], [['127.0.0.1', 4]], [{ address: '127.0.0.1', family: 4 }]])(
    'an async lookup may resolve to %j, as in axios',
    async (answer) => {
      const { port } = await serve();
      const api = managerFor(`http://api.test:${port}`, { connection: { lookup: async () => answer } });
      expect((await api.get('x')).status).toBe(200);
    },
  );

  test('family and localAddress choose among the addresses', async () => {
    const four = await serve(json(4));
    await serve(json(6), { host: '::1', port: four.port });
    const lookup = async () => [{ address: '::1' }, { address: '127.0.0.1' }];
    const get = async (more) =>
      (await managerFor(`http://api.test:${four.port}`, { connection: { lookup, ...more } }).get('x')).data;

    expect([await get({ localAddress: '127.0.0.7' }), await get({ family: 4 }), await get({ family: 6 })]).toEqual([
      4, 4, 6,
    ]);
    expect(four.requests[0].raw.socket.remoteAddress).toBe('127.0.0.7');
  });

  test('socketPath carries http and pinned https, and reachability checks', async () => {
    const { tls, root, pin } = await trustedServer();
    const echo = (request, response) => json(request.headers.host)(request, response);
    const plain = managerFor('http://docker', {
      connection: { socketPath: await serveOnSocket(http.createServer(echo)) },
    });
    const secure = managerFor('https://localhost', {
      securityPolicy: new SecurityPolicy({ pinningMode: 'public-key', pins: pin, trustedCertificates: root }),
      connection: { socketPath: await serveOnSocket(https.createServer(tls, echo)) },
    });

    expect([(await plain.get('x')).data, (await secure.get('x')).data]).toEqual(['docker', 'localhost']);
    expect(await plain.monitorReachability().check()).toBe('reachable');
  });

  test('managers that lead to different places share no cache entry, and those that agree do', async () => {
    const named = (name) => json(name, 200, { 'cache-control': 'max-age=60' });
    const { port } = await serve(named('one'));
    await serve(named('two'), { host: '127.0.0.2', port });
    const [one, two] = [leadingTo('127.0.0.1'), leadingTo('127.0.0.2')];
    const socketPath = await serveOnSocket(http.createServer(named('socket')));
    const cache = new MemoryCache();
    const seen = [];
    for (const connection of [
      { lookup: one },
      { lookup: two },
      { socketPath },
      { lookup: one, keepAlive: 0 },
      { lookup: one, allowAddress: 'public' },
    ]) {
      const task = managerFor(`http://api.test:${port}`, { cache, connection }).get('x');
      seen.push(await task.then(({ data, fromCache }) => `${data} ${fromCache}`).catch(({ code }) => code));
    }
    expect(seen).toEqual(['one false', 'two false', 'socket false', 'one true', 'ERR_TRUST']);
  });
});

describe('allowAddress', () => {
  test.each(['127.0.0.1', 'localhost', '2130706433', '[::ffff:127.0.0.1]', 'api.test'])(
    "'public' refuses %s before any connection is made, and it is not retried",
    async (host) => {
      const { port, server } = await serve();
      const onConnection = jest.fn();
      server.on('connection', onConnection);
      const connection = { allowAddress: 'public', ...(host === 'api.test' && { lookup: leadingTo('127.0.0.1') }) };
      const api = managerFor(`http://${host}:${port}`, {
        connection,
        retry: { baseDelay: 60_000 },
        waitsForConnectivity: true,
      });
      expect((await failureOf(api.get('x'))).code).toBe('ERR_TRUST');
      expect(onConnection).not.toHaveBeenCalled();
    },
  );

  test('a function is asked at every hop, on a pooled connection too', async () => {
    const inner = await serve(undefined, { host: '127.0.0.2' });
    const asked = [];
    const allowAddress = (address, url) => (
      asked.push(address + url.pathname),
      address === '127.0.0.1' && url.pathname !== '/no'
    );
    const { api, requests } = await setUp([redirect(302, '/b'), redirect(302, inner.url)], {
      connection: { allowAddress },
    });

    expect((await failureOf(api.get('a'))).code).toBe('ERR_TRUST');
    expect((await failureOf(api.post('no', { a: 1 }))).code).toBe('ERR_TRUST');
    expect(asked).toEqual(['127.0.0.1/a', '127.0.0.1/b', '127.0.0.2/', '127.0.0.1/no']);
    await until(() => requests[0].raw.socket.destroyed);
    expect([requests.length, inner.requests.length]).toEqual([2, 0]);
  });

  test("only the accepted ones of a name's addresses are dialled", async () => {
    const inner = await serve(json('inner'), { host: '127.0.0.2' });
    await serve(json('outer'), { port: inner.port });
    const lookup = async () => [{ address: '127.0.0.2' }, { address: '127.0.0.1' }];
    const connection = { lookup, allowAddress: (address) => address !== '127.0.0.2' };
    expect((await managerFor(`http://api.test:${inner.port}`, { connection }).get('x')).data).toBe('outer');
  });

  test.each([
    ['a promise', async () => true],
    ['a truthy value', () => 'yes'],
    ['an exception', () => JSON.parse('')],
  ])('%s is a refusal', async (_, allowAddress) => {
    const { api, requests } = await setUp(undefined, { connection: { allowAddress } });
    expect([(await failureOf(api.get('x'))).code, requests]).toEqual(['ERR_TRUST', []]);
  });

  test('behind an HTTP proxy a name is refused, and an address is judged', async () => {
    const [server, proxy] = [await serve(), await serveProxy()];
    const get = (host, allowAddress) =>
      managerFor(`http://${host}:${server.port}`, { proxy: proxy.url, connection: { allowAddress } }).get('x');
    expect((await failureOf(get('localhost', () => true))).message).toContain('cannot judge');
    expect((await failureOf(get('127.0.0.1', 'public'))).code).toBe('ERR_TRUST');
    await get('127.0.0.1', () => true);
    expect(proxy.asked).toHaveLength(1);
  });

  test("neither another module's agent nor an instance's adapter gets round it", async () => {
    const { url, requests } = await serve();
    const failWith = (options) =>
      failureOf(
        managerFor(url, { transport: new AxiosTransport(options), connection: { allowAddress: 'public' } }).get('x'),
      );
    const errors = [await failWith({ instance: axios.create({ adapter: 'fetch' }) })];
    const { request } = http;
    const patch = jest
      .spyOn(http, 'request')
      .mockImplementation((given, done) => request({ ...given, agent: false }, done));
    afterTest(() => patch.mockRestore());
    errors.push(await failWith());
    expect([errors.map(({ code }) => code), requests]).toEqual([['ERR_TRUST', 'ERR_TRUST'], []]);
  });
});

describe('the pool', () => {
  test('keepAlive: 0 keeps no connection, and a short one closes it soon', async () => {
    const { api, server, requests } = await setUp(undefined, { connection: { keepAlive: 0 } });
    await api.get('a');
    await api.post('b');
    await managerFor(server.url, { connection: { keepAlive: 20 } }).get('c');
    expect(connectionsOf(requests)).toEqual([1, 2, 3]);
    await until(() => server.sockets.size === 0, 2000);
  });

  test('every connection of a burst is kept for the next', async () => {
    const held = [];
    const together = (_request, response) => held.push(response) === 270 && held.splice(0).map((each) => each.end());
    const { api, requests } = await setUp(together, { connection: { keepAlive: 60_000 } });
    for (let round = 0; round < 2; round++) await Promise.all(Array.from({ length: 270 }, () => api.get('x')));
    expect(new Set(connectionsOf(requests)).size).toBe(270);
  });

  test("the server's Keep-Alive is obeyed wherever its timeout stands", async () => {
    const { api, requests } = await setUp([
      json(1, 200, { 'keep-alive': 'max=100, Timeout=1', connection: 'keep-alive' }),
      json(2),
    ]);
    for (let round = 0; round < 3; round++) await api.get('x');
    expect(connectionsOf(requests)).toEqual([1, 2, 2]);
  });

  test('with maxPerOrigin, calls wait in turn, under neither the connect nor the idle limit', async () => {
    const slowly = (request, response) => setTimeout(json(1), 60, request, response);
    const options = { connection: { maxPerOrigin: 2 }, timeout: { connect: 400, idle: 400 } };
    const [{ api, requests }, other] = [await setUp(slowly, options), await serve()];
    const tasks = Array.from({ length: 20 }, (_, index) => api.post(String(index)));
    tasks[5].cancel();
    await api.get(other.url);
    expect(requests.length).toBeLessThan(19);
    const results = await Promise.allSettled(tasks);

    expect(results.filter(({ status }) => status === 'rejected')).toHaveLength(1);
    expect(new Set(connectionsOf(requests)).size).toBe(2);
    expect(requests.findIndex(({ url }) => url === '/19')).toBeGreaterThan(16);
  });

  test('a waiting call meets its total timeout, and a failed one gives up its place', async () => {
    const { api, requests } = await setUp([stall, json(1)], { connection: { maxPerOrigin: 1 } });
    const [holder, waiter, last] = [api.get('a').detach(), api.get('b', null, { timeout: 30 }), api.get('c')];
    expect((await failureOf(waiter)).phase).toBe('total');
    await until(() => requests.length === 1);
    holder.cancel();
    await last;
    expect(requests.map(({ url }) => url)).toEqual(['/a', '/c']);
  });

  test('a call that is suspended while it waits lets those behind it go first', async () => {
    const { api, requests } = await setUp([stall, json(1)], { connection: { maxPerOrigin: 1 } });
    const [holder, suspended, last] = [api.get('a').detach(), api.get('b'), api.get('c', null, { timeout: 3000 })];
    await until(() => requests.length === 1);
    suspended.suspend();
    holder.cancel();
    await last.finally(() => suspended.resume());
    await suspended;
    expect(requests.map(({ url }) => url)).toEqual(['/a', '/c', '/b']);
  });

  test('a redirect whose body never ends does not keep the next hop waiting', async () => {
    const endless = (_request, response) => response.writeHead(302, { location: '/b' }).write('Moved');
    const { api } = await setUp([endless, json(1)], { connection: { maxPerOrigin: 1 }, timeout: 4000 });
    expect((await api.get('a')).data).toBe(1);
  });

  test('on HTTP/2, maxPerOrigin counts connections and not streams', async () => {
    const { tls, root } = await trustedServer();
    const [held, sessions] = [[], new Set()];
    const server = http2.createSecureServer(
      { ...tls, settings: { maxConcurrentStreams: 5 } },
      ({ stream }, response) => {
        sessions.add(stream.session);
        if (held.push(response) === 5) for (const each of held.splice(0)) each.end();
      },
    );
    const api = managerFor(`https://127.0.0.1:${(await listen(server)).port}`, {
      transport: new UndiciTransport(),
      securityPolicy: new SecurityPolicy({ trustedCertificates: root }),
      connection: { maxPerOrigin: 1 },
    });
    await Promise.all(Array.from({ length: 15 }, () => api.get('x')));
    expect(sessions.size).toBe(1);
  });
});

describe('insecureHTTPParser', () => {
  test.each([
    ['lines that end in LF alone', 'HTTP/1.1 200 OK\nContent-Length: 2\nSet-Cookie: a=1\n\nok', 'a=1'],
    ['a control byte in a cookie', 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nSet-Cookie: a=\x01b\r\n\r\nok', 'a=\x01b'],
  ])('reads %s for one manager, and is named by the error of another', async (_, text, cookie) => {
    const { api, server } = await setUp(({ raw }) => raw.socket.end(text));
    const lenient = managerFor(server.url, {
      transport: new AxiosTransport(),
      connection: { insecureHTTPParser: true },
      cookieJar: true,
    });
    const { data, headers } = await lenient.get('x');
    expect([String(data), headers['set-cookie']]).toEqual(['ok', [cookie]]);
    await lenient.get('x');
    expect((await failureOf(api.get('x'))).message).toContain('connection.insecureHTTPParser');
  });

  test('is refused at set-up by the undici transport', () => {
    const options = { transport: new UndiciTransport(), connection: { insecureHTTPParser: true } };
    expect(() => new HTTPSessionManager(options)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_CONFIG' }));
  });
});

describe('copies and archives', () => {
  const restore = (api, overrides?) => closing(HTTPSessionManager.unarchive(JSON.stringify(api.archive()), overrides));

  test('carry the options, and an archive has no trace of them when they are unset', async () => {
    const { api, requests, server } = await setUp(undefined, {
      connection: { localAddress: '127.0.0.7', keepAlive: Infinity },
    });
    for (const each of [closing(api.copy()), restore(api)]) await each.get('x');
    expect(requests.map(({ raw }) => raw.socket.remoteAddress)).toEqual(['127.0.0.7', '127.0.0.7']);

    const guarded = restore(managerFor(server.url, { connection: { allowAddress: 'public' } }));
    expect((await failureOf(guarded.get('x'))).code).toBe('ERR_TRUST');
    expect(JSON.stringify(managerFor(server.url).archive())).not.toMatch(/connection|allowAddress|lookup/i);
  });

  test('an archive does not open without its allowAddress function', () => {
    const connection = { allowAddress: () => true };
    const api = managerFor('http://127.0.0.1:9', { connection });
    expect(() => restore(api)).toThrow(
      expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining('allowAddress') }),
    );
    expect(restore(api, { connection })).toBeInstanceOf(HTTPSessionManager);
  });

  test('an override of other options does not excuse a missing allowAddress function', () => {
    const api = managerFor('http://127.0.0.1:9', { connection: { allowAddress: () => false } });
    expect(() => restore(api, { connection: { family: 4 } })).toThrow('allowAddress');
    expect(() => restore(api, { connection: { allowAddress: undefined } })).toThrow('allowAddress');
  });

  test.each([{ keepAlive: 0 }, { allowAddress: undefined }])(
    'an override with %o keeps the guard',
    async (connection) => {
      const { api } = await setUp(undefined, { connection: { allowAddress: 'public' } });
      const overrides = { connection };
      for (const each of [closing(api.copy(overrides)), restore(api, overrides)]) {
        expect((await failureOf(each.get('x'))).code).toBe('ERR_TRUST');
      }
    },
  );
});
