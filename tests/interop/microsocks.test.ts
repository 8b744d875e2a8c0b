import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../support/certificates';
import { failureOf, managerFor } from '../support/manager';
import { serve } from '../support/server';
import { useProgram } from './support/program';

const microsocks = useProgram({
  command: 'microsocks',
  debianPackages: ['microsocks'],
  args: ({ host, port }) => ['-i', host, '-p', String(port), '-u', 'ann', '-P', 'se:cret'],
});

const proxyURL = (scheme, password = 'se%3Acret') => `${scheme}://ann:${password}@127.0.0.1:${microsocks.port}`;

test.each(['socks5', 'socks5h'])('through %s, https is pinned and plain http is tunnelled', async (scheme) => {
  const [{ tls, root, pin }, other] = [await trustedServer(), await trustedServer()];
  const [secure, plain] = [await serve(undefined, { tls }), await serve(undefined, { host: '::1' })];
  const pinning = (pins) =>
    managerFor(secure.url, {
      proxy: proxyURL(scheme),
      securityPolicy: new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: root }),
    });

  expect((await failureOf(pinning(other.pin).get('a'))).code).toBe('ERR_PIN_MISMATCH');
  await pinning(pin).put('b', null, { body: Buffer.alloc(3_000_000) });
  await managerFor(plain.url, { proxy: proxyURL(scheme) }).get('c');

  expect([...secure.requests, ...plain.requests].map(({ url, body }) => [url, body.length])).toEqual([
    ['/b', 3_000_000],
    ['/c', 0],
  ]);
});

test('a wrong password is ERR_PROXY', async () => {
  const { url, requests } = await serve();
  const error = await failureOf(managerFor(url, { proxy: proxyURL('socks5', 'wrong') }).get('a'));
  expect([error.code, requests]).toEqual(['ERR_PROXY', []]);
});
