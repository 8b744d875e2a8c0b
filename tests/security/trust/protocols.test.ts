import { createServer } from 'node:net';
import { HTTPSessionManager, MemoryCache, SecurityPolicy } from 'http-session-manager';
import { certificate, presenting, trustedServer } from '../../support/certificates';
import { closing, managerFor } from '../../support/manager';
import { json, listen, serve } from '../../support/server';
import { clientOf, keyPins, outcomeOf, refusalOf, serveTLS } from './tls-server';

const TLS_1_0 = { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT:@SECLEVEL=0' } as const;
const [AES_128, AES_256] = ['ECDHE-ECDSA-AES128-GCM-SHA256', 'ECDHE-ECDSA-AES256-GCM-SHA384'];
let site, trusting;

beforeAll(async () => {
  site = await trustedServer();
  trusting = { trustedCertificates: site.root };
});

test('minVersion reaches a TLS 1.0 server, for that policy or host alone', async () => {
  const server = await serveTLS({ ...site.tls, ...TLS_1_0 });
  const old = { ...trusting, minVersion: 'TLSv1' };
  expect(await outcomeOf(server, old)).toBe('accepted');
  expect(await outcomeOf(server, { ...old, ciphers: 'AES128' })).toBe('accepted');
  expect(await outcomeOf(server, { hosts: { '127.0.0.1': old } })).toBe('accepted');
  expect(await outcomeOf(server, { ...trusting, hosts: { 'other.test': old } })).toBe('ERR_NETWORK');
  expect((await refusalOf(server, trusting)).message).toContain('"minVersion"');
});

test('an old server is still judged', async () => {
  const server = await serveTLS({ ...site.tls, ...TLS_1_0 });
  const pins = keyPins((await trustedServer()).pin.replace(/\/.{4}/, '/AAAA'));
  expect(await outcomeOf(server, { minVersion: 'TLSv1' })).toBe('ERR_TRUST');
  expect(await outcomeOf(server, { ...trusting, ...pins, minVersion: 'TLSv1' })).toBe('ERR_PIN_MISMATCH');
});

test('a server from before RFC 5746 gets past its hello only with an old minVersion', async () => {
  // A ServerHello for TLS 1.2 and AES128-SHA, with no extensions.
  const hello = Buffer.from(`160303002a020000260303${'11'.repeat(32)}00002f00`, 'hex');
  const { port } = await listen(createServer((socket) => socket.once('data', () => socket.end(hello))));
  const server = { url: `https://127.0.0.1:${port}` };
  expect((await refusalOf(server, {})).message).toMatch(/LEGACY_RENEGOTIATION.*"minVersion"/);
  expect((await refusalOf(server, { minVersion: 'TLSv1' })).message).toContain('cut short');
});

test('minVersion and ciphers can also ask for more', async () => {
  const server = await serveTLS({ ...site.tls, maxVersion: 'TLSv1.2', ciphers: AES_128 });
  expect(await outcomeOf(server, { ...trusting, ciphers: AES_128 })).toBe('accepted');
  expect(await outcomeOf(server, { ...trusting, ciphers: AES_256 })).toBe('ERR_NETWORK');
  expect(await outcomeOf(server, { ...trusting, minVersion: 'TLSv1.3' })).toBe('ERR_NETWORK');
});

test.each([{ minVersion: 'SSLv3' }, { ciphers: 'nonsense' }, { ciphers: '' }])('%j is refused at set-up', (options) => {
  const message = expect.stringMatching(`"${Object.keys(options)[0]}" (must|names)`);
  expect(() => new SecurityPolicy(options as never)).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_SECURITY_POLICY', message }),
  );
});

test('copies and archives carry them, and only when they are set', async () => {
  const server = await serveTLS({ ...site.tls, ...TLS_1_0 });
  const set = { minVersion: 'TLSv1', ciphers: 'AES128' };
  const api = clientOf(server.url, { ...trusting, ...set });
  for (const other of [api.copy(), HTTPSessionManager.unarchive(api.archive())]) {
    expect(closing(other).securityPolicy.options).toMatchObject(set);
    expect((await other.get('x')).status).toBe(204);
  }
  expect(Object.keys(new SecurityPolicy().options).join()).not.toMatch(/minVersion|ciphers/);
});

test('policies that differ in them share no cache entry', async () => {
  const { url, requests } = await serve(json(1, 200, { 'cache-control': 'max-age=60' }), { tls: site.tls });
  const cache = new MemoryCache();
  for (const options of [{}, { minVersion: 'TLSv1' }, { ciphers: AES_128 }, {}]) {
    await managerFor(url, { cache, securityPolicy: new SecurityPolicy({ ...trusting, ...options }) }).get('x');
  }
  expect(requests).toHaveLength(3);
});

test('a refused renegotiation is named, and a client certificate is suggested only if there is none', async () => {
  const server = await serve(({ raw }) => raw.socket['renegotiate']({ requestCert: true }, () => {}), {
    tls: { ...site.tls, maxVersion: 'TLSv1.2' },
  });
  const clientCertificate = presenting(await certificate({ name: 'Client' }));
  const [without, withOne] = [
    await refusalOf(server, trusting),
    await refusalOf(server, { ...trusting, clientCertificate }),
  ];
  expect(without.message).toMatch(/renegotiat.*"clientCertificate"/);
  expect(withOne.message).toContain('renegotiat');
  expect(withOne.message).not.toContain('clientCertificate');
});
