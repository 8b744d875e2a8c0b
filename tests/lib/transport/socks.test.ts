import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor } from '../../support/manager';
import { closedPortURL, listen, serve } from '../../support/server';
import { serveSocks } from '../../support/socks';

const lookup = (_host, _options, done) =>
  done(null, [
    { address: '::1', family: 6 },
    { address: '127.0.0.1', family: 4 },
  ]);

test.each([
  ['socks5', ['::1', '127.0.0.1']],
  ['socks5h', ['localhost']],
])('through %s, plain http is tunnelled and the name is looked up on the right side', async (scheme, asked) => {
  const [server, proxy] = [await serve(), await serveSocks({ password: 'p@ss' })];
  const options = { proxy: `${scheme}://ann:p%40ss@${proxy.address}`, connection: { lookup } };
  const api = managerFor(`http://localhost:${server.port}`, options);
  await api.post('a', { b: 1 });
  await api.post('a', { b: 2 });

  expect(proxy.asked).toEqual(asked);
  expect(server.requests).toMatchObject([1, 2].map((b) => ({ url: '/a', text: `b=${b}`, connection: 1 })));
  expect(server.requests[0].headers).not.toHaveProperty('proxy-authorization');
  expect(await api.monitorReachability().check()).toBe('reachable');
});

test('pins hold through it', async () => {
  const [{ tls, root, pin }, other, proxy] = [await trustedServer(), await trustedServer(), await serveSocks()];
  const server = await serve(undefined, { tls });
  const pinning = (pins) =>
    managerFor(server.url, {
      proxy: `socks5h://${proxy.address}`,
      securityPolicy: new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: root }),
    });

  expect((await failureOf(pinning(other.pin).get('a'))).code).toBe('ERR_PIN_MISMATCH');
  await pinning(pin).get('b');
  expect([proxy.asked.length, server.requests.map(({ url }) => url)]).toEqual([2, ['/b']]);
});

test('a wrong password and a server that is down are ERR_PROXY, and print no password', async () => {
  const [url, proxy] = [await closedPortURL(), await serveSocks({ password: 'sesame' })];
  const failWith = (password, options = {}) =>
    failureOf(managerFor(url, { proxy: `socks5://ann:${password}@${proxy.address}`, ...options }).get('a'));
  const errors = [await failWith('sesame2', { waitsForConnectivity: true }), await failWith('sesame')];

  expect(errors).toMatchObject([
    { code: 'ERR_PROXY', message: expect.stringContaining('Check the user and password') },
    { code: 'ERR_PROXY', message: expect.stringContaining('ConnectionRefused') },
  ]);
  expect(inspect(errors, { depth: null, showHidden: true })).not.toContain('sesame');
});

test('allowAddress judges the address that socks5 is given, and refuses a name that socks5h would look up', async () => {
  const [server, proxy] = [await serve(), await serveSocks()];
  const through = (scheme, allowAddress) =>
    managerFor(`http://localhost:${server.port}`, {
      proxy: `${scheme}://${proxy.address}`,
      connection: { lookup, allowAddress },
    }).get('a');

  expect((await failureOf(through('socks5', 'public'))).code).toBe('ERR_TRUST');
  expect((await failureOf(through('socks5h', () => true))).code).toBe('ERR_TRUST');
  await through('socks5', (address) => address === '127.0.0.1');
  expect(proxy.asked).toEqual(['127.0.0.1']);
});

test('a tunnel leaves no lasting timer that would hold its socket', async () => {
  const [server, proxy] = [await serve(), await serveSocks()];
  const timers = jest.spyOn(globalThis, 'setTimeout');
  afterTest(() => timers.mockRestore());
  await managerFor(server.url, { proxy: `socks5://${proxy.address}` }).get('a');
  expect(timers.mock.calls.filter(([, delay]) => delay! > 60_000)).toEqual([]);
});

test("it works under jest's fake timers", async () => {
  const [server, proxy] = [await serve(), await serveSocks()];
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  afterTest(() => jest.useRealTimers());
  expect((await managerFor(server.url, { proxy: `socks5://${proxy.address}` }).get('a')).status).toBe(200);
});

describe('the handshake', () => {
  const [NO_PASSWORD, CONNECTED] = ['0500', '05000001000000000000'];
  const RESPONSE = Buffer.from('HTTP/1.1 204 No Content\r\n\r\n').toString('hex');

  /** A proxy that dials nothing: it gives the next answer to each message, and hangs up after the last. All in hex. */
  async function scripted(...answers: string[]) {
    const received: string[] = [];
    const server = createServer((client) =>
      client.on('data', (message) => {
        const answer = Buffer.from(answers[received.push(message.toString('hex')) - 1] ?? '', 'hex');
        if (received.length < answers.length) client.write(answer);
        else client.end(answer);
      }),
    );
    const { port } = await listen(server);
    const get = (host = 'localhost', user = '') =>
      managerFor(`http://${host}:258`, { proxy: `socks5h://${user}127.0.0.1:${port}` }).get('a');
    return { received, get };
  }

  test.each([
    ['127.0.0.2', '017f000002'],
    ['[::1]', '0400000000000000000000000000000001'],
    ['[::ffff:127.0.0.1]', '0400000000000000000000ffff7f000001'],
    ['[2001:db8::]', '0420010db8000000000000000000000000'],
    ['[2001:db8:1:2:3:4:5:abcd]', '0420010db800010002000300040005abcd'],
    ['é.test', '030c786e2d2d3963612e74657374'],
  ])('names %s as RFC 1928 does', async (host, address) => {
    const { received, get } = await scripted(NO_PASSWORD, CONNECTED, RESPONSE);
    await get(host);
    expect(received.slice(0, 2)).toEqual(['050100', `050100${address}0102`]);
  });

  test('sends the user and password in UTF-8, and only if the proxy asks', async () => {
    const asking = await scripted('0502', '0100', CONNECTED, RESPONSE);
    const open = await scripted(NO_PASSWORD, CONNECTED, RESPONSE);
    await Promise.all([asking, open].map(({ get }) => get('127.0.0.1', '%C3%A9:p@')));
    expect(asking.received.slice(0, 2)).toEqual(['05020002', '0102c3a90170']);
    expect(open.received.slice(0, 2)).toEqual(['05020002', '050100017f0000010102']);
  });

  test('gives an empty user and password to a proxy that asks for what was not offered', async () => {
    const { received, get } = await scripted('0502', '0100', CONNECTED, RESPONSE);
    await get();
    expect(received.slice(0, 2)).toEqual(['050100', '010000']);
  });

  test.each([
    ['an IPv6 address', `04${'00'.repeat(16)}`],
    ['a name', '03026162'],
    ['an empty name', '0300'],
  ])('reads past %s in the answer', async (_, address) => {
    const { get } = await scripted(NO_PASSWORD, `050000${address}0000`, RESPONSE);
    expect((await get()).status).toBe(204);
  });

  test.each([
    ['takes no method that was offered', ['05ff'], 'Put a user and password', false],
    ['speaks HTTP', [RESPONSE], 'SOCKS5', false],
    ['forbids the server', [NO_PASSWORD, '05020001000000000000'], 'NotAllowed', false],
    ['cannot reach the server', [NO_PASSWORD, '05040001000000000000'], 'HostUnreachable', true],
    ['names an unknown kind of address', [NO_PASSWORD, '05000009000000000000'], 'SOCKS5', false],
    ['hangs up', [''], 'closed', true],
    ['hangs up in the middle of an answer', [NO_PASSWORD, '0500000100'], 'closed', true],
  ])('with a proxy that %s, it is ERR_PROXY', async (_, answers, words, couldNotConnect) => {
    const { get } = await scripted(...answers);
    const error = await failureOf(get());
    expect([error.code, error.message, error.couldNotConnect]).toEqual([
      'ERR_PROXY',
      expect.stringContaining(words),
      couldNotConnect,
    ]);
  });

  test.each([
    ['password', 'localhost', `ann:${'s'.repeat(256)}@`, '0502'],
    ['host name', `${'a.'.repeat(126)}test`, '', NO_PASSWORD],
  ])('a %s that is too long for SOCKS is refused, not cut', async (what, host, user, method) => {
    const { received, get } = await scripted(method, '');
    const { code, message } = await failureOf(get(host, user));
    expect([code, message, received.length]).toEqual(['ERR_PROXY', expect.stringContaining(`${what} is longer`), 1]);
  });
});
