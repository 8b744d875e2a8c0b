import { execFileSync } from 'node:child_process';
import { SecurityPolicy } from 'http-session-manager';
import { clientOf, keyPins, refusalOf } from '../security/trust/tls-server';
import { authority, certificate, presenting } from '../support/certificates';
import { afterTest } from '../support/cleanup';
import { runProgram } from '../support/run-program';
import { tempFile } from '../support/temp';
import { nginx } from './support/nginx';
import { launchProgram } from './support/program';

const openssl = (args: string[], input?) => execFileSync('openssl', args, { input, stdio: 'pipe' });

let root, issuer, leaf, clientRoot, client;

beforeAll(async () => {
  [root, clientRoot] = await Promise.all([authority(), authority()]);
  issuer = await authority({ issuer: root });
  leaf = await certificate({ issuer });
  client = await certificate({ name: 'Client', issuer: clientRoot });
});

async function start(directives: string, tls = presenting(leaf, issuer)) {
  const server = `${directives}
    ssl_client_certificate clients.crt;
    keepalive_timeout 0;
    default_type application/json;
    location / { return 200 '["$ssl_protocol", "$ssl_session_reused", "$ssl_client_s_dn"]'; }`;
  const { url, stop } = await launchProgram(nginx({ server, tls, files: { 'clients.crt': clientRoot.pem } }));
  afterTest(stop);
  return { url: url.replace('http', 'https') };
}

describe.each(['TLSv1.2', 'TLSv1.3'])('nginx with %s', (version) => {
  test('passes a pin on each certificate of its chain, resumes the session, and fails a wrong pin', async () => {
    const site = await start(`ssl_protocols ${version};`);
    for (const { pin } of [leaf, issuer, root]) {
      const api = clientOf(site.url, { trustedCertificates: root.pem, ...keyPins(pin) });
      expect((await api.get('x')).data).toEqual([version, '.', '']);
      expect((await api.get('x')).data).toEqual([version, 'r', '']);
    }
    const wrong = { trustedCertificates: root.pem, ...keyPins(client.pin) };
    expect((await refusalOf(site, wrong)).code).toBe('ERR_PIN_MISMATCH');
  });

  test('accepts the client certificate, and answers 400 without it', async () => {
    const site = await start(`ssl_protocols ${version}; ssl_verify_client on;`);
    const api = clientOf(site.url, { trustedCertificates: root.pem, clientCertificate: presenting(client) });
    expect((await api.get('x')).data).toEqual([version, '.', 'CN=Client']);
    expect((await refusalOf(site, { trustedCertificates: root.pem })).response.status).toBe(400);
  });
});

test('a PKCS #12 file identifies the client, and the CA in it is not trusted with servers', async () => {
  const bundle = tempFile('client.pem', client.key + client.pem + clientRoot.pem);
  const pfx = openssl(['pkcs12', '-export', '-in', bundle, '-passout', 'pass:sesame']);
  const options = { trustedCertificates: root.pem, clientCertificate: { pfx, passphrase: 'sesame' } };
  const restored = JSON.parse(JSON.stringify(new SecurityPolicy(options).options));
  const site = await start('ssl_verify_client on;');
  expect((await clientOf(site.url, restored).get('x')).data[2]).toBe('CN=Client');

  const policy = JSON.stringify({ clientCertificate: restored.clientCertificate });
  const source = `const api = new hsm.HTTPSessionManager({ securityPolicy: new hsm.SecurityPolicy(${policy}) });
    console.log((await api.get('${site.url}')).data[2]);`;
  const { stdout } = await runProgram(source, { NODE_EXTRA_CA_CERTS: tempFile('root.pem', root.pem) });
  expect(stdout).toBe('CN=Client\n');

  const impostor = await start('', presenting(await certificate({ issuer: clientRoot })));
  expect((await refusalOf(impostor, options)).code).toBe('ERR_TRUST');
  expect((await refusalOf(impostor, { ...options, trustedCertificates: undefined })).code).toBe('ERR_TRUST');
});

test.each(['rsa:2048', 'ed25519'])("the pin of a self-signed %s certificate is openssl's, and works", async (type) => {
  const pem = openssl(['req', '-x509', '-newkey', type, '-nodes', '-keyout', '-', '-subj', '/CN=localhost']).toString();
  const publicKey = openssl(['pkey', '-pubout', '-outform', 'der'], pem);
  const pin = `sha256/${openssl(['dgst', '-sha256', '-binary'], publicKey).toString('base64')}`;
  expect(SecurityPolicy.pinFor(pem)).toBe(pin);
  const { url } = await start('', { key: pem, cert: pem });
  const api = clientOf(url.replace('127.0.0.1', 'localhost'), { allowInvalidCertificates: true, ...keyPins(pin) });
  expect((await api.get('x')).status).toBe(200);
});
