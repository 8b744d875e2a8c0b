import { execFile } from 'node:child_process';
import { createServer } from 'node:net';
import { pathToFileURL } from 'node:url';
import { bin } from '../../../package.json';
import { serveTLS } from '../../security/trust/tls-server';
import { authority, certificate, DAY, presenting } from '../../support/certificates';
import { serveProxy } from '../../support/proxy';
import { LOADER, ROOT } from '../../support/run-program';
import { closedPortURL, listen } from '../../support/server';
import { tempFile } from '../../support/temp';

const SOURCE = bin['http-session-manager'].replace(/^dist\/(.*)\.js$/, '$1.ts');

function run(args: string[], env = {}): Promise<{ code: unknown; stdout: string; stderr: string }> {
  const options = { cwd: ROOT, env: { ...process.env, ...env } };
  return new Promise((resolve) => {
    execFile(process.execPath, ['--require', LOADER, SOURCE, ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
  });
}

let root, issuer, leaf;
const trustingRoot = () => ({ NODE_EXTRA_CA_CERTS: tempFile('root.pem', root.pem) });
const pinsIn = (text) => text.match(/sha256\/\S+/g);

beforeAll(async () => {
  root = await authority();
  issuer = await authority({ issuer: root });
  leaf = await certificate({ issuer, hosts: ['127.0.0.1', 'api.test'] });
});

test("it prints a server's verified chain up to the root, and sends no request", async () => {
  const server = await serveTLS(presenting(leaf, issuer, await authority()));
  const { code, stdout } = await run(['pins', `${server.url}/v1`, '--require-trusted'], trustingRoot());
  expect(stdout).toMatch(/^Subject: CN=Test server\nExpires: \d{4}-\d\d-\d\dT[\d:]{8}Z\nPin: .*\nTrusted: yes\n$/s);
  expect([code, pinsIn(stdout), await server.received()]).toEqual([0, [leaf.pin, issuer.pin, root.pin], '']);
});

test('it prints an untrusted chain with the reasons and a warning, and fails only if asked to', async () => {
  const stranger = await certificate({ hosts: ['other.test'] });
  const { url } = await serveTLS(presenting(stranger));
  const { code, stdout } = await run(['pins', url]);
  expect([code, pinsIn(stdout)]).toEqual([0, [stranger.pin]]);
  expect(stdout).toMatch(/Trusted: no, .*self-signed.*; .*not for the host name 127.0.0.1.\nAnyone on the way/);
  expect((await run(['pins', url, '--require-trusted'])).code).toBe(3);
});

test('it says that a pin is not enough for a self-signed certificate, from a server or a file', async () => {
  const own = await certificate({ hosts: ['127.0.0.1'] });
  const { url } = await serveTLS(presenting(own));
  for (const { stdout } of await Promise.all([run(['pins', url]), run(['pins', tempFile('own.pem', own.pem)])])) {
    expect(stdout).toMatch(/A pin alone .*"trustedCertificates"/);
  }
});

test("it goes through the environment's proxy", async () => {
  const [{ port }, proxy] = [await serveTLS(presenting(leaf, issuer)), await serveProxy()];
  const { stdout } = await run(['pins', `https://127.0.0.1:${port}`], { HTTPS_PROXY: proxy.url });
  expect([pinsIn(stdout), proxy.asked[0].url]).toEqual([[leaf.pin, issuer.pin], `127.0.0.1:${port}`]);
});

test('it prints every certificate of a file, and judges the first', async () => {
  const bundle = await run(['pins', tempFile('chain.pem', leaf.pem + issuer.pem)], trustingRoot());
  expect([bundle.code, pinsIn(bundle.stdout)]).toEqual([0, [leaf.pin, issuer.pin]]);
  expect(bundle.stdout).toContain('Trusted: yes');
  const expired = await run(['pins', pathToFileURL(tempFile('old.der', (await certificate({ ends: -DAY })).der)).href]);
  expect(expired.stdout).toMatch(/Trusted: no, .*not in date; .*not lead to a trusted root/);
});

test("a certificate's text cannot put control characters on the terminal", async () => {
  const name = 'a\x1b[2J\x9b\u202e\r\nTrusted: yes';
  const server = await serveTLS(presenting(await certificate({ name, hosts: ['b\x1b[2J\x7f.test'] })));
  const { stdout } = await run(['pins', server.url]);
  expect(stdout).toContain('Subject: CN=a');
  expect(stdout).not.toMatch(/[^\n -~]|^Trusted: yes/m);
});

test.each([
  ['a closed port', async () => [(await closedPortURL()).replace('http', 'https')], /ECONNREFUSED/],
  ['a missing file', () => ['api.test'], /no file api.test. For a server, start with https/],
  ['a file of something else', () => [tempFile('key.pem', leaf.key)], /key.pem holds a private key/],
  [
    'a silent server',
    async () => [`https://127.0.0.1:${(await listen(createServer())).port}`, '--timeout=0.2'],
    /within 0.2 s. Raise --timeout/,
  ],
])('it exits with 1 for %s', async (_, args, message) => {
  expect(await run(['pins', ...(await args())])).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test.each([
  [[], /only command/],
  [['pins'], /one https URL or one/],
  [['pins', 'http://127.0.0.1'], /valid https URL/],
  [['pins', 'a.pem', '--timeout=soon'], /number of seconds/],
  [['pins', 'a.pem', '--nope'], /--nope/],
])('it exits with 2 and its usage for %j', async (args, message) => {
  const { code, stderr } = await run(args);
  expect(code).toBe(2);
  expect(stderr.split('Usage:')).toEqual([expect.stringMatching(message), expect.any(String)]);
});

test('--help prints the usage', async () => {
  expect(await run(['--help'])).toEqual({ code: 0, stdout: expect.stringMatching(/^Usage: /), stderr: '' });
});
