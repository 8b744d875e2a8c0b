import { SecurityPolicy } from 'http-session-manager';
import { authority, certificate, presenting, trustedServer } from '../../support/certificates';
import { managerFor } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { keyPins, outcomeOf, serveTLS } from './tls-server';

test('pins apply to every host without an entry, and an entry inherits nothing', async () => {
  const [good, other] = await Promise.all([trustedServer(), trustedServer()]);
  const server = await serveTLS(good.tls);
  const named = `https://localhost:${server.port}`;
  const policy = (localhost) => ({ trustedCertificates: good.root, ...keyPins(other.pin), hosts: { localhost } });
  const trusting = new SecurityPolicy({ trustedCertificates: good.root });
  expect(await outcomeOf(server, policy(trusting), named)).toBe('accepted');
  expect(await outcomeOf(server, policy(trusting))).toBe('ERR_PIN_MISMATCH');
  expect(await outcomeOf(server, policy({}), named)).toBe('ERR_TRUST');
});

test.each([
  ['api.example.test', 'api.example.test'],
  ['API.Example.Test.', 'api.example.test'],
  ['www.example.test', '*.example.test'],
  ['a.b.example.test', '*.example.test'],
  ['a.eu.example.test', '*.EU.example.test.'],
  ['bücher.test', 'BÜCHER.test'],
  ['xn--bcher-kva.test', 'BÜCHER.test'],
  ['127.0.0.1', '127.0.0.1'],
  ['0x7f.1', '127.0.0.1'],
  ['[::1]', '0:0:0:0:0:0:0:1'],
  ['example.test', undefined],
  ['notexample.test', undefined],
])('%s is judged by the entry %s', async (host, expected) => {
  const consulted = [];
  const entry = (pattern) =>
    new (class extends SecurityPolicy {
      evaluateServerTrust = () => void consulted.push(pattern);
    })();
  const patterns = ['*.example.test', 'api.example.test', '*.EU.example.test.', 'BÜCHER.test', '127.0.0.1'];
  const hosts = Object.fromEntries([...patterns, '0:0:0:0:0:0:0:1'].map((pattern) => [pattern, entry(pattern)]));
  const securityPolicy = new SecurityPolicy({ allowInvalidCertificates: true, validatesDomainName: false, hosts });
  const { port } = await serveTLS((await trustedServer()).tls, { host: host === '[::1]' ? '::1' : '127.0.0.1' });
  // The proxy reaches every name on loopback.
  await managerFor(`https://${host}:${port}`, { securityPolicy, proxy: (await serveProxy()).url }).get('x');
  expect(consulted).toEqual(expected ? [expected] : []);
});

test('a trailing dot is left out of SNI and of the check against a wildcard certificate', async () => {
  const root = await authority();
  const server = await serveTLS(presenting(await certificate({ issuer: root, hosts: ['*.example.test'] })));
  const securityPolicy = new SecurityPolicy({ trustedCertificates: root.pem });
  const proxy = (await serveProxy()).url;
  await managerFor(`https://api.example.test.:${server.port}`, { securityPolicy, proxy }).get('x');
  expect(server.requests[0].servername).toBe('api.example.test');
});
