import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { listen } from './server';

/** A forward proxy for one test, which records what it is asked. It reaches every host name at 127.0.0.1. */
export async function serveProxy({ password = undefined as string | undefined, tls = undefined, interim = '' } = {}) {
  const asked: { method: string; url: string; headers: http.IncomingHttpHeaders }[] = [];
  const admits = ({ method, url, headers }) => {
    asked.push({ method, url, headers });
    return !password || headers['proxy-authorization'] === `Basic ${btoa(`ann:${password}`)}`;
  };
  const addressOf = (url: URL) => ({ host: url.hostname === '[::1]' ? '::1' : '127.0.0.1', port: Number(url.port) });
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on('request', (request, response) => {
    if (!admits(request)) return response.writeHead(407).end();
    const url = new URL(request.url);
    const headers = { ...request.headers };
    delete headers['proxy-authorization'];
    const options = {
      ...addressOf(url),
      path: url.pathname + url.search,
      method: request.method,
      headers,
      agent: false,
    };
    const onward = http.request(options, (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)));
    request.pipe(onward.on('error', () => response.writeHead(502).end()));
  });
  server.on('connect', (request, client) => {
    if (!admits(request)) return client.end('HTTP/1.1 407 Who\r\n\r\n');
    const onward = connect(addressOf(new URL(`http://${request.url}`)), () => {
      client.write(`${interim}HTTP/1.1 200 Connected\r\n\r\n`);
      client.pipe(onward).pipe(client);
    });
    onward.on('error', () => client.end('HTTP/1.1 502 Down\r\n\r\n'));
    client.on('error', () => {}).on('close', () => onward.destroy());
  });
  const listening = await listen(server, { relay: true });
  return { ...listening, asked, url: `${tls ? 'https' : 'http'}://127.0.0.1:${listening.port}` };
}
