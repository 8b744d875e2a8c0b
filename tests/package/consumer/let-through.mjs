import { HTTPSessionManager, SecurityPolicy } from 'http-session-manager';

const [baseURL, root, ...pins] = process.argv.slice(2);

for (const pin of pins) {
  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] });
  const api = new HTTPSessionManager({ baseURL, securityPolicy });
  console.log(
    await api.post('x', { a: 1 }).then(
      ({ data }) => data,
      ({ code }) => code,
    ),
  );
  await api.close();
}
