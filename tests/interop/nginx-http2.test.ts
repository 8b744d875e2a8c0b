import { SecurityPolicy } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';
import { trustedServer } from '../support/certificates';
import { afterTest } from '../support/cleanup';
import { managerFor } from '../support/manager';
import { nginx } from './support/nginx';
import { launchProgram } from './support/program';

test('no POST is lost or repeated while nginx retires its HTTP/2 connections under load', async () => {
  const { tls, root, pin } = await trustedServer();
  const server = await launchProgram(
    nginx({
      tls,
      listen: 'http2',
      http: 'keepalive_requests 25; http2_max_concurrent_streams 16; log_format ids "id=$arg_id";',
      server: 'access_log output.log ids; location / { return 200 "$server_protocol $arg_id"; }',
    }),
  );
  afterTest(server.stop);
  const api = managerFor(`https://127.0.0.1:${server.port}`, {
    transport: new UndiciTransport(),
    securityPolicy: new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] }),
    maxConcurrentTasks: 32,
  });
  const ids = Array.from({ length: 1000 }, (_, id) => id);

  const replies = await Promise.all(ids.map((id) => api.post('', { a: 1 }, { query: { id } })));

  expect(replies.map(({ data }) => String(data))).toEqual(ids.map((id) => `HTTP/2.0 ${id}`));
  await api.close();
  const logged = server.output().match(/(?<=^id=)\d+/gm);
  expect(logged.map(Number).sort((a, b) => a - b)).toEqual(ids);
});
