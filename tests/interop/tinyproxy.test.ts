import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ReachabilityManager, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../support/certificates';
import { failureOf, managerFor } from '../support/manager';
import { serve } from '../support/server';
import { useProgram } from './support/program';

const tinyproxy = useProgram({
  command: 'tinyproxy',
  debianPackages: ['tinyproxy-bin'],
  args({ host, port, folder }) {
    const file = join(folder, 'tinyproxy.conf');
    writeFileSync(file, `Listen ${host}\nPort ${port}\nTimeout 30\nBasicAuth ann secret\nLogLevel Connect\n`);
    return ['-d', '-c', file];
  },
});

const proxyURL = () => tinyproxy.url.replace('//', '//ann:secret@');
const pinning = (pin, root) =>
  new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] });

test.each(['127.0.0.1', '::1'])('pinned https to %s goes through one tunnel', async (host) => {
  const { tls, root, pin } = await trustedServer();
  const server = await serve(undefined, { tls, host });
  const api = managerFor(server.url, { proxy: proxyURL(), securityPolicy: pinning(pin, root) });
  await api.get('a');
  await api.put('b', null, { body: Buffer.alloc(3_000_000) });
  expect(server.requests.map(({ connection, body }) => [connection, body.length])).toEqual([
    [1, 0],
    [1, 3_000_000],
  ]);
  expect(tinyproxy.output()).toContain(`CONNECT ${new URL(server.url).host}`);
});

test('a wrong pin is refused at the far end of the tunnel', async () => {
  const [{ tls, root }, other] = [await trustedServer(), await trustedServer()];
  const server = await serve(undefined, { tls });
  const api = managerFor(server.url, { proxy: proxyURL(), securityPolicy: pinning(other.pin, root) });
  expect((await failureOf(api.get('a'))).code).toBe('ERR_PIN_MISMATCH');
  expect(server.requests).toEqual([]);
});

test('plain http is forwarded without the proxy password', async () => {
  const server = await serve();
  const api = managerFor(server.url, { proxy: proxyURL() });
  await api.post('a', { b: 1 });
  await api.post('a', { b: 2 });
  expect(server.requests.map(({ text }) => text)).toEqual(['b=1', 'b=2']);
  expect(server.requests[0].headers.via).toContain('tinyproxy');
  expect(server.requests[0].headers).not.toHaveProperty('proxy-authorization');
});

test.each(['http', 'https'])('a missing password is ERR_PROXY for %s', async (scheme) => {
  const { port } = await serve();
  const error = await failureOf(managerFor(`${scheme}://127.0.0.1:${port}`, { proxy: tinyproxy.url }).get('a'));
  expect(error).toMatchObject({ code: 'ERR_PROXY', message: expect.stringContaining('407') });
});

test.each(['http', 'https'])('reachability of an %s host is seen through it', async (scheme) => {
  const server = await serve();
  const monitor = ReachabilityManager.forHost(`${scheme}://127.0.0.1:${server.port}`, { proxy: proxyURL() });
  expect(await monitor.check()).toBe('reachable');
  await server.stop();
  expect(await monitor.check()).toBe('not-reachable');
});
