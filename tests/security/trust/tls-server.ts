import tls from 'node:tls';
import { SecurityPolicy, type SecurityPolicyOptions } from 'http-session-manager';
import { failureOf, managerFor } from '../../support/manager';
import { listen } from '../../support/server';
import { until } from '../../support/until';

/** Answers one request on each connection, and records every byte that it decrypts, whole request or not. */
export async function serveTLS(options: tls.TlsOptions, { host = '127.0.0.1', head = '204 No Content' } = {}) {
  const seen = { bytes: '', requests: [] as { resumed: boolean; servername: unknown; client: unknown }[] };
  const server = tls.createServer(options, (socket) => {
    socket.on('error', () => {}).on('data', (chunk) => (seen.bytes += chunk));
    socket.once('data', () => {
      const client = socket.getPeerCertificate().subject?.CN;
      seen.requests.push({ resumed: socket.isSessionReused(), servername: socket.servername, client });
      socket.end(`HTTP/1.1 ${head}\r\nConnection: close\r\n\r\n`);
    });
  });
  const { port, sockets } = await listen(server, { host });
  return {
    server,
    port,
    url: `https://${host.includes(':') ? `[${host}]` : host}:${port}`,
    requests: seen.requests,
    /** What has arrived by the time that the client has closed every connection. */
    received: () => until(() => sockets.size === 0).then(() => seen.bytes),
  };
}

type Server = Awaited<ReturnType<typeof serveTLS>>;
type Policy = SecurityPolicy | SecurityPolicyOptions;

export function clientOf(url: string, policy: Policy) {
  return managerFor(url, { securityPolicy: policy instanceof SecurityPolicy ? policy : new SecurityPolicy(policy) });
}

/** `'accepted'`, or the error's code. A refusal must have left the server without a byte of HTTP. */
export async function outcomeOf(server: Server, policy: Policy, url = server.url) {
  const before = await server.received();
  const outcome = await clientOf(url, policy)
    .get('x')
    .then(
      () => 'accepted',
      (error) => error.code,
    );
  const sent = (await server.received()).slice(before.length);
  expect(sent).toEqual(outcome === 'accepted' ? expect.stringMatching(/^GET \/x /) : '');
  return outcome;
}

export function refusalOf(server: { url: string }, policy: Policy) {
  return failureOf(clientOf(server.url, policy).get('x'));
}

export function keyPins(...pins: SecurityPolicyOptions['pins'][]) {
  return { pinningMode: 'public-key', pins: pins.flat() } as const;
}
