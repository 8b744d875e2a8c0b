import { connect, createServer } from 'node:net';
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

test('a POST goes out although the end of each TLS record comes late', async () => {
  const { tls, root } = await trustedServer();
  const server = await serve(undefined, { tls });
  const { port } = await listen(
    createServer({ noDelay: true }, (client) => {
      const onward = connect(server.port, '127.0.0.1').on('error', () => client.destroy());
      client.on('close', () => onward.destroy()).pipe(onward);
      onward.on('data', (chunk) => {
        client.write(chunk.subarray(0, -40));
        onward.pause();
        setTimeout(() => (client.write(chunk.subarray(-40)), onward.resume()), 1);
      });
    }),
  );

  for (let round = 0; round < 10; round++) {
    const securityPolicy = new SecurityPolicy({ trustedCertificates: root });
    await managerFor(`https://127.0.0.1:${port}`, { securityPolicy }).post('x', { round });
  }
  expect(server.requests).toHaveLength(10);
});

test('a response that nobody asked for closes its idle connection, and is not given to the next call', async () => {
  const { api, server, requests } = await setUp([json('first'), json('second')]);
  await api.get('a');
  requests[0].raw.socket.write('HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 7\r\n\r\n"stray"');
  await until(() => server.sockets.size === 0, 3000);

  expect((await api.get('b')).data).toBe('second');
});
