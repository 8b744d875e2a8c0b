import { createPrivateKey } from 'node:crypto';
import { inspect } from 'node:util';
import { SecurityPolicy } from 'http-session-manager';
import { authority, certificate, presenting, trustedServer } from '../../support/certificates';
import { keyPins, outcomeOf, refusalOf, serveTLS } from './tls-server';

let site, clientRoot, clientCertificate, encrypted;

beforeAll(async () => {
  [site, clientRoot] = await Promise.all([trustedServer(), authority()]);
  const issuer = await authority({ issuer: clientRoot });
  clientCertificate = presenting(await certificate({ name: 'Client', issuer }), issuer);
  const passphrase = 'open sesame';
  const encoding = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase } as const;
  const key = Buffer.from(createPrivateKey(clientCertificate.key).export(encoding));
  encrypted = { cert: Buffer.from(clientCertificate.cert), key, passphrase };
});

const demanding = (options = {}) => serveTLS({ ...site.tls, ca: clientRoot.pem, requestCert: true, ...options });

describe.each(['TLSv1.2', 'TLSv1.3'])('over %s', (maxVersion) => {
  test('the client certificate is presented with its intermediate', async () => {
    const server = await demanding({ maxVersion });
    expect(await outcomeOf(server, { trustedCertificates: site.root, clientCertificate })).toBe('accepted');
    expect(server.requests[0].client).toBe('Client');
  });

  test('the error for a missing one names the option', async () => {
    const error = await refusalOf(await demanding({ maxVersion }), { trustedCertificates: site.root });
    expect(error).toMatchObject({ code: 'ERR_NETWORK', message: expect.stringContaining('"clientCertificate"') });
  });
});

test('a host with an entry is shown only the certificate of that entry', async () => {
  const server = await demanding({ rejectUnauthorized: false });
  const trusting = { trustedCertificates: site.root };
  const policy = { ...trusting, clientCertificate, hosts: { localhost: trusting } };
  await outcomeOf(server, policy);
  await outcomeOf(server, policy, `https://localhost:${server.port}`);
  expect(server.requests.map(({ client }) => client)).toEqual(['Client', undefined]);
});

test('options survive JSON and make the same policy, an encrypted key included', async () => {
  const entry = { trustedCertificates: Buffer.from(site.root), ...keyPins(site.pin), clientCertificate: encrypted };
  const policy = new SecurityPolicy({
    pinningMode: 'certificate',
    pins: clientRoot.der,
    hosts: { '127.0.0.1': entry },
  });
  const copy = new SecurityPolicy(JSON.parse(JSON.stringify(policy.options)));
  expect(copy.options).toEqual(policy.options);
  expect(copy.pins).toEqual([clientRoot.pem]);
  expect(await outcomeOf(await demanding(), copy)).toBe('accepted');
});

test('printing a policy shows its pins, and no key or passphrase', () => {
  const hosts = { localhost: { clientCertificate: encrypted } };
  const policy = new SecurityPolicy({ ...keyPins(site.pin), clientCertificate, hosts });
  for (const printed of [JSON.stringify(policy), inspect(policy, { depth: null, showHidden: true, getters: true })]) {
    expect(printed).toContain(site.pin);
    expect(printed).not.toMatch(/PRIVATE KEY|sesame/);
  }
});

test.each([
  ['no key', () => ({ cert: clientCertificate.cert }), /needs either both/],
  ['both forms', () => ({ ...clientCertificate, pfx: 'AAAA' }), /needs either both/],
  ["another's key", () => ({ ...clientCertificate, key: site.tls.key }), /is not the key of/],
  ['a path as its key', () => ({ ...clientCertificate, key: 'client.key' }), /"key" holds PEM/],
  ['no passphrase', () => ({ ...encrypted, passphrase: undefined }), /"passphrase" is right/],
  ['a wrong passphrase', () => ({ ...encrypted, passphrase: 'sesame' }), /^(?!.*sesame).*"passphrase" is right/],
  ['a damaged pfx', () => ({ pfx: Buffer.from('nonsense') }), /PKCS #12/],
])('a client certificate with %s is refused at set-up', (_, make, message) => {
  expect(() => new SecurityPolicy({ clientCertificate: make() })).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_SECURITY_POLICY', message: expect.stringMatching(message) }),
  );
});
