import { once } from 'node:events';
import { createServer } from 'node:net';
import { SecurityPolicy } from 'http-session-manager';
import { authority, certificate, DAY, presenting, trustedServer } from '../../support/certificates';
import { failureOf, managerFor } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { listen, serve } from '../../support/server';
import { tempFile } from '../../support/temp';
import { clientOf, keyPins, outcomeOf, refusalOf, serveTLS } from './tls-server';

let good, bad, policy;

beforeAll(async () => {
  [good, bad] = await Promise.all([trustedServer(), trustedServer()]);
  policy = { trustedCertificates: [good.root, bad.root], ...keyPins(good.pin) };
});

afterEach(() => jest.restoreAllMocks());

class Recording extends SecurityPolicy {
  seen = [];
  refuses = false;

  evaluateServerTrust(trust) {
    this.seen.push(trust.chain.map(SecurityPolicy.pinFor));
    return super.evaluateServerTrust(trust) && !this.refuses;
  }
}

describe.each(['TLSv1.2', 'TLSv1.3'] as const)('over %s', (maxVersion) => {
  const resumptions = (server) => server.requests.map(({ resumed }) => resumed);

  test('a reconnect resumes the session, and is judged again on the same chain', async () => {
    const server = await serveTLS({ ...good.tls, maxVersion });
    const recording = new Recording(policy);
    const api = clientOf(server.url, recording);
    for (let count = 0; count < 3; count++) await api.get('x');
    expect(resumptions(server)).toEqual([false, true, true]);
    expect(recording.seen).toEqual(Array(3).fill([good.pin, SecurityPolicy.pinFor(good.root)]));
  });

  test('a resumed connection can be refused, and its session is then forgotten', async () => {
    const server = await serveTLS({ ...good.tls, maxVersion });
    const recording = new Recording(policy);
    const api = clientOf(server.url, recording);
    await api.get('x');
    recording.refuses = true;
    expect((await failureOf(api.get('secret'))).code).toBe('ERR_TRUST');
    recording.refuses = false;
    await api.get('x');
    expect(resumptions(server)).toEqual([false, false]);
    expect(await server.received()).not.toContain('secret');
  });

  test('a refused server is refused every time', async () => {
    const server = await serveTLS({ ...bad.tls, maxVersion });
    const api = clientOf(server.url, policy);
    for (let count = 0; count < 3; count++) expect((await failureOf(api.get('x'))).code).toBe('ERR_PIN_MISMATCH');
    expect(await server.received()).toBe('');
  });

  test('a reconnect to a server that has changed its certificate is judged on the new one', async () => {
    const server = await serveTLS({ ...good.tls, maxVersion });
    const api = clientOf(server.url, policy);
    await api.get('x');
    server.server.setSecureContext({ ...bad.tls, maxVersion });
    expect((await failureOf(api.get('secret'))).code).toBe('ERR_PIN_MISMATCH');
    expect(await server.received()).not.toContain('secret');
  });

  test('a session is not resumed after an hour, or once its certificate has expired', async () => {
    const root = await authority();
    for (const [ends, later] of [
      [DAY, 61 * 60_000],
      [60_000, 61_000],
    ]) {
      const server = await serveTLS({ ...presenting(await certificate({ issuer: root, ends })), maxVersion });
      const api = clientOf(server.url, { trustedCertificates: root.pem });
      await api.get('x');
      const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + later);
      await api.get('x');
      clock.mockRestore();
      expect(resumptions(server)).toEqual([false, false]);
    }
  });

  test('a certificate that expires while a session is being resumed is refused', async () => {
    const server = await serveTLS({ ...good.tls, maxVersion });
    const api = clientOf(server.url, policy);
    await api.get('x');
    const later = Date.now() + 31 * DAY;
    // The server logs its keys after the client has offered its session, and before the handshake ends.
    server.server.on('keylog', () => jest.spyOn(Date, 'now').mockReturnValue(later));
    expect((await failureOf(api.get('secret'))).message).toContain('CERT_HAS_EXPIRED');
    expect(await server.received()).not.toContain('secret');
  });

  test('a session made under one name is not used for another', async () => {
    const root = await authority();
    const leaf = await certificate({ issuer: root, hosts: ['127.0.0.1'] });
    const server = await serveTLS({ ...presenting(leaf), maxVersion });
    const api = clientOf(server.url, { trustedCertificates: root.pem });
    await api.get('x');
    expect((await failureOf(api.get(`https://localhost:${server.port}/x`))).code).toBe('ERR_TRUST');
  });
});

test('a server that renegotiates loses the connection', async () => {
  const renegotiated = jest.fn();
  const server = await serve(
    ({ raw }, response) => raw.socket.renegotiate({}, (error) => (renegotiated(error), response.end())),
    { tls: { ...good.tls, maxVersion: 'TLSv1.2' } },
  );
  expect((await refusalOf(server, policy)).code).toBe('ERR_NETWORK');
  expect(renegotiated).not.toHaveBeenCalledWith(null);
});

test('a redirect hop is judged too', async () => {
  const target = await serveTLS(bad.tls);
  const first = await serveTLS(good.tls, { head: `302 Found\r\nLocation: ${target.url}/next` });
  expect((await refusalOf(first, policy)).code).toBe('ERR_PIN_MISMATCH');
  expect([first.requests.length, await target.received()]).toEqual([1, '']);
});

test('a new policy inherits neither the open connection nor the session', async () => {
  const server = await serve(undefined, { tls: good.tls });
  const api = clientOf(server.url, policy);
  await api.get('x');
  api.securityPolicy = new SecurityPolicy({ ...policy, pins: bad.pin });
  expect((await failureOf(api.get('x'))).code).toBe('ERR_PIN_MISMATCH');
  api.securityPolicy = new SecurityPolicy();
  expect((await failureOf(api.get('x'))).code).toBe('ERR_TRUST');
  expect(server.requests).toHaveLength(1);
});

test('a name is sent as SNI, and an address is not', async () => {
  const [v4, v6] = [await serveTLS(good.tls), await serveTLS(good.tls, { host: '::1' })];
  await outcomeOf(v4, policy, `https://localhost:${v4.port}`);
  await outcomeOf(v4, policy);
  await outcomeOf(v6, policy);
  expect([...v4.requests, ...v6.requests].map(({ servername }) => servername)).toEqual(['localhost', false, false]);
});

describe('in a process of its own', () => {
  const outcomesIn = async (env, url, policies) => {
    const source = `for (const options of ${JSON.stringify(policies)}) {
      const api = new hsm.HTTPSessionManager({ securityPolicy: new hsm.SecurityPolicy(options) });
      console.log(await api.get('${url}').then(() => 'accepted', (error) => error.code));
    }`;
    return (await runProgram(source, env)).stdout.trim().split('\n');
  };

  test('NODE_TLS_REJECT_UNAUTHORIZED=0 waives nothing', async () => {
    const server = await serveTLS(bad.tls);
    const outcomes = await outcomesIn({ NODE_TLS_REJECT_UNAUTHORIZED: '0' }, server.url, [
      {},
      keyPins(bad.pin),
      policy,
    ]);
    expect(outcomes).toEqual(['ERR_TRUST', 'ERR_TRUST', 'ERR_PIN_MISMATCH']);
    expect(await server.received()).toBe('');
  });

  test('a root from NODE_EXTRA_CA_CERTS is trusted and can be pinned, unless trustedCertificates replaces it', async () => {
    const server = await serveTLS(good.tls);
    const policies = [{}, keyPins(SecurityPolicy.pinFor(good.root)), { trustedCertificates: bad.root }];
    const outcomes = await outcomesIn({ NODE_EXTRA_CA_CERTS: tempFile('root.pem', good.root) }, server.url, policies);
    expect(outcomes).toEqual(['accepted', 'accepted', 'ERR_TRUST']);
  });
});

describe('a handshake that fails', () => {
  const rawServer = async (onHello) => {
    const server = createServer((socket) => socket.once('data', () => onHello(socket)));
    return { server, url: `https://127.0.0.1:${(await listen(server)).port}` };
  };

  test('because the server does not speak TLS says so, and is not taken for an outage', async () => {
    const error = await refusalOf({ url: (await serve()).url.replace('http', 'https') }, {});
    expect(error).toMatchObject({ code: 'ERR_NETWORK', couldNotConnect: false });
    expect(error.message).toContain('does not speak TLS');
  });

  test('with an alert names it, and is not taken for an outage', async () => {
    const protocolVersionAlert = Buffer.from([21, 3, 3, 0, 2, 2, 70]);
    const error = await refusalOf(await rawServer((socket) => socket.end(protocolVersionAlert)), {});
    expect(error).toMatchObject({ code: 'ERR_NETWORK', couldNotConnect: false });
    expect(error.message).toMatch(/alert protocol version.*TLS 1\.2 or later/);
  });

  test.each(['resetAndDestroy', 'end'])('by %s counts as a connection that could not be made', async (close) => {
    const error = await refusalOf(await rawServer((socket) => socket[close]()), {});
    expect(error).toMatchObject({ code: 'ERR_NETWORK', couldNotConnect: true });
  });

  test('by stalling meets the connect timeout, which closes the socket', async () => {
    const { server, url } = await rawServer(() => {});
    const closed = once(server, 'connection').then(([socket]) => once(socket, 'close'));
    const error = await failureOf(managerFor(url, { timeout: { connect: 100 } }).get('x'));
    expect(error).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'connect' });
    await closed;
  });
});
