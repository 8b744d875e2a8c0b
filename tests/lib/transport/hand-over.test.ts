import { connect, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { managerFor, setUp } from '../../support/manager';
import { startProgram } from '../../support/run-program';
import { json, listen, serve } from '../../support/server';
import { until } from '../../support/until';

const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

test('a POST goes out although session tickets arrive while a slow verdict is being reached', async () => {
  const { tls, root } = await trustedServer();
  // In another process, so that the tickets come while this one is busy.
  const { output } = startProgram(`
    const server = require('node:https').createServer(${JSON.stringify(tls)}, (_, response) => response.end());
    server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
  `);
  await until(() => output.stdout, 15_000);
  class SlowPolicy extends SecurityPolicy {
    async evaluateServerTrust(trust) {
      await new Promise(setImmediate);
      block(15);
      return super.evaluateServerTrust(trust);
    }
  }

  for (let round = 0; round < 5; round++) {
    const securityPolicy = new SlowPolicy({ trustedCertificates: root });
    const api = managerFor(`https://127.0.0.1:${Number(output.stdout)}`, { securityPolicy });
    expect((await api.post('x', { round })).status).toBe(200);
  }
});

test('a POST goes out although a record starts to arrive during a verdict that does not wait', async () => {
  const { tls, root } = await trustedServer();
  const server = await serve(undefined, { tls, relay: false });
  // Some servers send a ticket without waiting for the client's Finished message, but Node's never does. So the bytes
  // that start every encrypted record are sent ahead of it, and left out when it comes.
  const recordStart = Buffer.of(23, 3, 3);
  let sentAhead = 0;
  const { port, sockets } = await listen(
    createServer({ noDelay: true }, (client) => {
      const onward = connect(server.port, '127.0.0.1').on('error', () => client.destroy());
      client.on('close', () => onward.destroy()).pipe(onward);
      onward.on('data', (chunk) => (client.write(chunk.subarray(sentAhead)), (sentAhead = 0)));
    }),
  );
  class Interrupted extends SecurityPolicy {
    evaluateServerTrust(trust) {
      for (const client of sockets) client.write(recordStart);
      sentAhead = recordStart.length;
      return super.evaluateServerTrust(trust);
    }
  }

  const api = managerFor(`https://127.0.0.1:${port}`, {
    securityPolicy: new Interrupted({ trustedCertificates: root }),
  });
  expect((await api.post('x', { a: 1 })).status).toBe(200);
});

test('a POST goes out whenever its verdict comes, among the pieces of the session tickets', async () => {
  const { tls, root } = await trustedServer();
  const server = await serve(undefined, { tls, relay: true });
  let verdicts = 0;
  class Waiting extends SecurityPolicy {
    async evaluateServerTrust(trust) {
      await delay(1 + (verdicts++ % 15));
      return super.evaluateServerTrust(trust);
    }
  }

  // A manager for each, since a resumed session brings no tickets.
  const post = () => managerFor(server.url, { securityPolicy: new Waiting({ trustedCertificates: root }) }).post('x');
  for (let round = 0; round < 6; round++) await Promise.all(Array.from({ length: 5 }, post));
  expect(server.requests).toHaveLength(30);
});

test('a response that nobody asked for closes its idle connection, and is not given to the next call', async () => {
  const { api, server, requests } = await setUp([json('first'), json('second')]);
  await api.get('a');
  requests[0].raw.socket.write('HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 7\r\n\r\n"stray"');
  await until(() => server.sockets.size === 0, 3000);

  expect((await api.get('b')).data).toBe('second');
});
