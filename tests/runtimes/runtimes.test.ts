// RUNTIMES_TEST_TARBALL  the package to check. Default: this one, packed.
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CLIENT_CA, PFX, SERVER_FROM_CLIENT_CA } from '../security/trust/pfx';
import { serveTLS } from '../security/trust/tls-server';
import { authority, certificate, presenting, trustedServer } from '../support/certificates';
import { serveProxy } from '../support/proxy';
import { TEMP_PREFIX } from '../support/resources';
import { json, listen, serve } from '../support/server';
import { serveSocks } from '../support/socks';
import { tempFile } from '../support/temp';
import { verdicts } from './servers';

const ROOT = join(__dirname, '../..');
const [OK, TRUST] = ['accepted', 'ERR_TRUST'];
const exec = promisify(execFile);

let project: string;

beforeAll(async () => {
  project = mkdtempSync(TEMP_PREFIX);
  let tarball = process.env.RUNTIMES_TEST_TARBALL;
  if (!tarball) {
    await exec('npm', ['pack', '--pack-destination', project], { cwd: ROOT });
    tarball = join(project, readdirSync(project)[0]);
  }
  // Each runtime's install script puts its binary in place.
  const manifest = { private: true, allowScripts: { bun: true, deno: true } };
  writeFileSync(join(project, 'package.json'), JSON.stringify(manifest));
  await exec('npm', ['install', '--no-audit', '--no-fund', tarball, 'undici@7', 'bun', 'deno'], { cwd: project });
  for (const program of ['client.mjs', 'count.mjs', 'probe.mjs'])
    cpSync(join(__dirname, program), join(project, program));
});

afterAll(() => rmSync(project, { recursive: true, force: true }));

describe.each(['Node', 'Bun', 'Deno'])('on %s', (runtime) => {
  function run(args: string[], variables = {}) {
    const bin = (name: string) => join(project, 'node_modules/.bin', name);
    const [command, ...flags] = { Node: [process.execPath], Bun: [bin('bun')], Deno: [bin('deno'), 'run', '-A'] }[
      runtime
    ];
    const quiet = { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: join(project, '.deno'), DO_NOT_TRACK: '1' };
    const env = { ...process.env, ...quiet, ...variables };
    return exec(command, [...flags, ...args], { cwd: project, env, timeout: 120_000 });
  }

  describe.each(['axios', 'undici'])('with %s', (transport) => {
    /** Checks the outcomes of each step, and that its server got a request for each one accepted, and no other. */
    async function check(steps: Record<string, { server; expected: unknown[]; [more: string]: unknown }>, env = {}) {
      const mapSteps = (read) => Object.fromEntries(Object.entries(steps).map((step) => [step[0], read(...step)]));
      const input = mapSteps((_, { server, ...step }) => ({ url: `https://localhost:${server.port}/`, ...step }));
      const { stdout, stderr } = await run(
        ['client.mjs', transport, tempFile('steps.json', JSON.stringify(input))],
        env,
      );
      const outcomes = JSON.parse(stdout);
      try {
        expect(mapSteps((name, { server }) => [outcomes[name], server.requests.length])).toEqual(
          mapSteps((_, { expected }) => [expected, expected.filter((outcome) => outcome === OK).length]),
        );
      } catch (error) {
        throw new Error(`${error.message}\n\nThe client's errors:\n${stderr}`, { cause: error });
      }
    }

    const twice = (server, policy, outcome) => ({ server, policy, calls: [{}, {}], expected: [outcome, outcome] });

    test.each([
      ['TLSv1.2', {}],
      ['TLSv1.3', {}],
      ['TLSv1.3', { NODE_TLS_REJECT_UNAUTHORIZED: '0' }],
    ] as const)('over %s with %j, a good server gets the request and a bad one does not', async (maxVersion, env) => {
      const steps = {};
      for (const [name, [tls, policy, outcome]] of Object.entries(await verdicts())) {
        // The second connection resumes the session, where the runtime can.
        steps[name] = twice(await serveTLS({ ...tls, maxVersion }), policy, outcome);
      }
      await check(steps, env);
    });

    test('an address is checked against the certificate, and an async refusal is waited for', async () => {
      const { tls, root } = await trustedServer();
      const other = await certificate({ hosts: ['127.0.0.2', 'other.test, IP Address:127.0.0.1'] });
      const [named, unnamed] = [await serveTLS(tls), await serveTLS(presenting(other))];
      await check({
        named: { ...twice(named, { trustedCertificates: root }, OK), url: named.url },
        unnamed: { ...twice(unnamed, { trustedCertificates: other.pem }, TRUST), url: unnamed.url },
        async: { ...twice(await serveTLS(tls), { trustedCertificates: root }, TRUST), refuses: true },
      });
    });

    test('a connection that is kept alive takes the next request', async () => {
      const { tls, root } = await trustedServer();
      await check({ kept: twice(await serve(json({}), { tls }), { trustedCertificates: root }, OK) });
    });

    test('a server that offers HTTP/2 is judged too', async () => {
      const { tls, root } = await trustedServer();
      const offering = async () => {
        const requests = [];
        const server = createSecureServer({ ...tls, allowHTTP1: true }, (request, response) => {
          requests.push(request.httpVersion);
          request.resume().on('end', () => response.writeHead(204).end());
        });
        return { ...(await listen(server)), requests };
      };
      const good = await offering();
      await check({ good: twice(good, { trustedCertificates: root }, OK), bad: twice(await offering(), {}, TRUST) });
      expect(good.requests).toEqual(Array(2).fill(transport === 'undici' ? '2.0' : '1.1'));
    });

    test('a server that renegotiates loses the connection', async () => {
      const { tls, root } = await trustedServer();
      const server = await serve(({ raw }, response) => raw.socket.renegotiate({}, () => response.end()), {
        tls: { ...tls, maxVersion: 'TLSv1.2' },
      });
      const steps = { renegotiating: { url: server.url, policy: { trustedCertificates: root } } };
      const { stdout } = await run(['client.mjs', transport, tempFile('steps.json', JSON.stringify(steps))]);
      expect(JSON.parse(stdout)).toEqual({ renegotiating: ['ERR_NETWORK'] });
    });

    test('a server behind a proxy is judged, and so is an https proxy', async () => {
      const [site, gate] = await Promise.all([trustedServer(), trustedServer()]);
      const plain = await serveProxy();
      const socks = { url: `socks5h://ann:sesame@${(await serveSocks({ password: 'sesame' })).address}` };
      const [secure, untrusted] = [await serveProxy({ tls: gate.tls }), await serveProxy({ tls: gate.tls })];
      const hosts = { '127.0.0.1': { trustedCertificates: gate.root } };
      const through = async (proxy, policy, outcome) => ({
        ...twice(await serveTLS(site.tls), policy, outcome),
        proxy: proxy.url,
      });
      await check({
        good: await through(plain, { trustedCertificates: site.root }, OK),
        bad: await through(plain, {}, TRUST),
        'good, by SOCKS': await through(socks, { trustedCertificates: site.root }, OK),
        'bad, by SOCKS': await through(socks, {}, TRUST),
        'good, by https': await through(secure, { trustedCertificates: site.root, hosts }, OK),
        'bad, by https': await through(secure, { trustedCertificates: gate.root, hosts }, TRUST),
        'a bad proxy': await through(untrusted, { trustedCertificates: site.root }, 'ERR_PROXY'),
      });
      expect(untrusted.asked).toEqual([]);
    });

    test('a client certificate is presented, and the CA in a pfx is not trusted with servers', async () => {
      const site = await trustedServer();
      const clientRoot = await authority();
      const pair = presenting(await certificate({ issuer: clientRoot }));
      const demanding = () => serveTLS({ ...site.tls, ca: [clientRoot.pem, CLIENT_CA], requestCert: true });
      const trusting = { trustedCertificates: site.root };
      const steps = {
        pair: twice(await demanding(), { ...trusting, clientCertificate: pair }, OK),
        pfx: twice(await demanding(), { ...trusting, clientCertificate: PFX }, OK),
        'an extra root': twice(await serveTLS(site.tls), {}, OK),
        'an extra root, with a pfx': twice(await demanding(), { clientCertificate: PFX }, OK),
        'an extra root, replaced': twice(await serveTLS(site.tls), { trustedCertificates: clientRoot.pem }, TRUST),
        'its CA': twice(await serveTLS(SERVER_FROM_CLIENT_CA), { clientCertificate: PFX }, TRUST),
        'its CA, beside a root': twice(
          await serveTLS(SERVER_FROM_CLIENT_CA),
          { ...trusting, clientCertificate: PFX },
          TRUST,
        ),
      };
      await check(steps, { NODE_EXTRA_CA_CERTS: tempFile('root.pem', site.root) });
    });

    const canSetRoots = runtime !== 'Node' || 'setDefaultCACertificates' in process.getBuiltinModule('node:tls');

    (canSetRoots ? test : test.skip)('a change of the default roots applies to the next connection', async () => {
      const [site, other] = await Promise.all([trustedServer(), trustedServer()]);
      const calls = [other, site, other].map(({ root }) => ({ defaultRoots: [root] }));
      const expected = [TRUST, OK, TRUST];
      await check({
        plain: { server: await serveTLS(site.tls), policy: {}, calls, expected },
        pfx: { server: await serveTLS(site.tls), policy: { clientCertificate: PFX }, calls, expected },
      });
    });
  });

  test('the pins command prints the pin, and says whether the server is trusted', async () => {
    const { tls, root, pin } = await trustedServer();
    const { url } = await serveTLS(tls);
    const args = ['node_modules/http-session-manager/dist/lib/cli/main.js', 'pins', url];
    const [untrusted, trusted] = [await run(args), await run(args, { NODE_EXTRA_CA_CERTS: tempFile('r.pem', root) })];
    expect(untrusted.stdout).toContain(pin);
    expect(untrusted.stdout).toContain('Trusted: no');
    expect(trusted.stdout).toContain('Trusted: yes');
  });

  test('a reachability probe tells an untrusted https proxy nothing', async () => {
    const proxy = await serveProxy({ tls: (await trustedServer()).tls });
    const { url } = await serveTLS((await trustedServer()).tls);
    expect((await run(['probe.mjs', url, proxy.url])).stdout).toBe('not-reachable\n');
    expect(proxy.asked).toEqual([]);
  });

  test("a credential store's lock keeps other processes out", async () => {
    const file = tempFile('count', '0');
    await Promise.all([1, 2, 3].map(() => run(['count.mjs', file])));
    expect(readFileSync(file, 'utf8')).toBe('30');
  });
});
