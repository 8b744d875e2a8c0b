import { spawnSync } from 'node:child_process';
import tls from 'node:tls';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { LOADER, runProgram } from '../../support/run-program';
import { tempFile, tempFolder } from '../../support/temp';
import { CLIENT_CA, PFX, RC2_PFX, SERVER_FROM_CLIENT_CA } from './pfx';
import { keyPins, outcomeOf, serveTLS } from './tls-server';

const [OK, TRUST] = ['accepted', 'ERR_TRUST'];
const withPFX = { clientCertificate: PFX };
const testIf = (condition: boolean) => (condition ? test : test.skip);

/** Runs `steps` in a process of its own. There `get(url)` notes the outcome under each policy. */
async function outcomesOf(policies: object[], steps: string, env = {}) {
  const source = `const tls = require('node:tls');
    const managers = ${JSON.stringify(policies)}.map(
      (options) => new hsm.HTTPSessionManager({ securityPolicy: new hsm.SecurityPolicy(options) }),
    );
    const get = async (url) => {
      const outcomes = managers.map((api) => api.get(url).then(() => 'accepted', (error) => error.code));
      console.log(JSON.stringify(await Promise.all(outcomes)));
    };
    ${steps}`;
  const { stdout, stderr } = await runProgram(source, env);
  expect(stderr).toBe('');
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

describe.each([
  ['NODE_EXTRA_CA_CERTS', undefined, 'NODE_EXTRA_CA_CERTS'],
  ['--use-openssl-ca', '--use-openssl-ca', 'SSL_CERT_FILE'],
  ['--use-system-ca', '--use-system-ca', 'SSL_CERT_FILE'],
])('a root from %s', (_, flag, variable) => {
  // Only on Linux does the variable name the system's roots.
  const isAvailable = !flag || (process.platform === 'linux' && process.allowedNodeEnvironmentFlags.has(flag));
  const envFor = (root: string) => ({
    NODE_OPTIONS: flag ?? '',
    SSL_CERT_DIR: tempFolder(),
    [variable]: tempFile('root.pem', root),
  });

  testIf(isAvailable)("is trusted and can be pinned, with or without a pfx, and the pfx's own CA is not", async () => {
    const site = await trustedServer();
    const [good, stray] = [await serveTLS(site.tls), await serveTLS(SERVER_FROM_CLIENT_CA)];
    const policies = [{}, withPFX, { ...withPFX, ...keyPins(SecurityPolicy.pinFor(site.root)) }];
    const steps = `await get('${good.url}'); await get('${stray.url}');`;
    expect(await outcomesOf(policies, steps, envFor(site.root))).toEqual([
      [OK, OK, OK],
      [TRUST, TRUST, TRUST],
    ]);
    expect(await stray.received()).toBe('');
  });

  testIf(isAvailable)('is trusted by the pins command for a file', async () => {
    const { root, leaf } = await trustedServer();
    const args = ['--require', LOADER, require.resolve('../../../lib/cli/main.ts'), 'pins', tempFile('a.pem', leaf)];
    const { stdout } = spawnSync(process.execPath, args, { env: { ...process.env, ...envFor(root) } });
    expect(String(stdout)).toContain('Trusted: yes');
  });
});

testIf('setDefaultCACertificates' in tls).each(['TLSv1.2', 'TLSv1.3'] as const)(
  'over %s, a change of the default roots applies to the next connection, whatever session was saved',
  async (maxVersion) => {
    const [site, other] = await Promise.all([trustedServer(), trustedServer()]);
    const server = await serveTLS({ ...site.tls, maxVersion });
    const get = `await get('${server.url}');`;
    const trust = ({ root }) => `tls.setDefaultCACertificates([${JSON.stringify(root)}]);`;
    const policies = [{}, withPFX, keyPins(SecurityPolicy.pinFor(site.root))];
    const outcomes = await outcomesOf(policies, get + trust(site) + get + get + trust(other) + get);
    expect(outcomes).toEqual([TRUST, OK, OK, TRUST].map((outcome) => Array(3).fill(outcome)));
    expect(server.requests.map(({ resumed }) => resumed)).toEqual([false, false, false, true, true, true]);
  },
);

test('a pfx identifies the client, and its CA is not trusted beside trustedCertificates', async () => {
  const site = await trustedServer();
  const server = await serveTLS({ ...site.tls, ca: CLIENT_CA, requestCert: true });
  const policy = { ...withPFX, trustedCertificates: site.root };
  expect(await outcomeOf(server, policy)).toBe(OK);
  expect(server.requests[0].client).toBe('Client');
  expect(await outcomeOf(await serveTLS(SERVER_FROM_CLIENT_CA), policy)).toBe(TRUST);
});

test.each([
  ['RC2 names the cipher', RC2_PFX, /^(?!.*passphrase).*encrypted with RC2.*Export it again/],
  ['RC2 and a wrong passphrase names the passphrase', { ...RC2_PFX, passphrase: 'wrong' }, /"passphrase" is right/],
  ['a wrong passphrase names the passphrase', { ...PFX, passphrase: 'wrong' }, /"passphrase" is right/],
])('the error for a pfx with %s', (_, clientCertificate, message) => {
  expect(() => new SecurityPolicy({ clientCertificate })).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_SECURITY_POLICY', message: expect.stringMatching(message) }),
  );
});
