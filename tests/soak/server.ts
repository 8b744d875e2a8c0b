// The faulty server. It runs in a process of its own, so that all that the soak counts is the client's.
import { createServer, type ServerResponse } from 'node:http';
import { constants, createSecureServer, type Http2Session } from 'node:http2';
import { createServer as createTLSServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { trustedServer } from '../support/certificates';
import { startRelay } from '../support/relay';
import { answer, type Request } from './answer';
import { EVENT_COUNT, FILE_TEXT, textFor } from './content';
import { Findings } from './findings';
import { planFor, type Fault, type Plan, type Scenario } from './plan';

/** Each of these tells the client that the request was not acted on, and may be sent again. */
const INVITES_RESEND: (Fault | undefined)[] = ['307', '401', 'refuse', 'goaway-unseen'];

const scenario: Scenario = JSON.parse(process.argv[2]);
const findings = new Findings();
const arrivals = new Uint8Array(scenario.calls);
const wasActedOn = new Uint8Array(scenario.calls);
/** The last stream that a GOAWAY promised to answer. */
const lastStreams = new WeakMap<Http2Session, number>();
/** By the peer's port. A TLS socket cannot be reset, and does not tell which TCP socket it runs on. */
const connections = new Map<number, Socket>();
let tokens = 0;

function handle(request: Request, response: ServerResponse) {
  const { stream, method, headers } = request;
  for (const emitter of [request, response]) emitter.on('error', () => {});
  if (stream && (!stream.session || stream.id > (lastStreams.get(stream.session) ?? Infinity))) return;
  if (request.url === '/token') return issueToken(request, response);

  const plan = planFor(Number(/\d+/.exec(request.url)[0]), scenario);
  const fault = plan.faults[arrivals[plan.id]++];
  const example = () => JSON.stringify(plan);
  findings.count(`fault ${fault ?? 'none'}`);
  if (headers.cookie) findings.count('cookie sent');
  if (Number(headers['last-event-id']) < EVENT_COUNT) findings.count('events resumed');
  if (headers.range) findings.count('download resumed');
  findings.check('every call carries a token', headers.authorization?.startsWith('Bearer access-'), example);
  if (method === 'POST' || method === 'PATCH') {
    findings.check('no POST arrives twice', !wasActedOn[plan.id], example);
    const isMoved = fault === '302' && method === 'PATCH'; // Only a POST becomes a GET.
    if (!isMoved && !INVITES_RESEND.includes(fault)) wasActedOn[plan.id] = 1;
  }
  if (fault === 'goaway' || fault === 'goaway-unseen') {
    // Node takes a last stream of 0 to mean the newest, so a connection's first stream can only be refused.
    const last = fault === 'goaway' ? stream.id : stream.id - 2;
    if (last < 1) return stream.close(constants.NGHTTP2_REFUSED_STREAM);
    lastStreams.set(stream.session, last);
    stream.session.goaway(constants.NGHTTP2_NO_ERROR, last);
    if (fault === 'goaway-unseen') return;
  }
  const connection = connections.get(request.socket.remotePort);
  answer(request, response, { plan, fault, connection, uploaded: checkUpload(request, plan) }).catch((error) => {
    if (!stream?.closed && !stream?.destroyed) throw error;
  });
}

function checkUpload(request: Request, plan: Plan) {
  const chunks: Buffer[] = [];
  request.on('data', (chunk) => chunks.push(chunk));
  return new Promise<void>((resolve) =>
    request.on('end', () => {
      // Node ends the data of an HTTP/2 stream that was reset as it does a whole one's.
      if (request.aborted || request.stream?.rstCode || request.stream?.closed) return;
      const received = Buffer.concat(chunks).toString();
      const holds = request.method.startsWith('P') ? isWhole(received, plan) : received === '';
      findings.check('an upload that ends is whole', holds, () => `${received.length} bytes: ${JSON.stringify(plan)}`);
      resolve();
    }),
  );
}

function isWhole(received: string, { id, body, uploadSize }: Plan) {
  const text = textFor(id, uploadSize);
  if (body === 'form') return received === `text=${text}`;
  if (body === 'json') return received === JSON.stringify({ text });
  if (body !== 'multipart') return received === text;
  return [text, FILE_TEXT].every((part) => received.includes(`\r\n\r\n${part}\r\n--`)) && received.endsWith('--\r\n');
}

function issueToken(request: Request, response: ServerResponse) {
  findings.count('token refreshed');
  const token = { access_token: `access-${++tokens}`, refresh_token: `refresh-${tokens}`, token_type: 'Bearer' };
  request.resume().on('end', () => {
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(token));
  });
}

async function main() {
  const { tls, root, pin } = await trustedServer();
  const server = scenario.isHTTP2
    ? createSecureServer({ ...tls, maxSessionMemory: 500, settings: { maxConcurrentStreams: 100 } })
    : scenario.isTLS
      ? createTLSServer({ ...tls, keepAliveTimeout: 0 })
      : createServer({ keepAliveTimeout: 0 });
  server.on('connection', (socket: Socket) => connections.set(socket.remotePort, socket));
  server.on('request', handle).listen(0, '127.0.0.1', async () => {
    const { port } = await startRelay(server.address() as AddressInfo, [scenario.relaySeed]);
    process.send({ url: `${scenario.isTLS ? 'https' : 'http'}://127.0.0.1:${port}`, root, pin });
  });
  process.on('message', () => process.send(findings)).on('disconnect', () => process.exit());
}

void main();
