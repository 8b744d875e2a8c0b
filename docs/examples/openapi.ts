// From an OpenAPI file to a typed, pinned client. The types come from:
//   npx openapi-typescript docs/examples/openapi/albums.yaml -o docs/examples/openapi/albums.d.ts
import { createFetch, HTTPSessionManager, SecurityPolicy } from 'http-session-manager';
import createClient from 'openapi-fetch';
import type { paths } from './openapi/albums';
import { makeIdentity } from './support/make-identity';
import { sendJSON, serve } from './support/serve';

async function main() {
  const identity = await makeIdentity();
  await using server = await serve(({ url }, response) => {
    if (url === '/albums/1') sendJSON(response, 200, { id: 1, title: 'Lake trip' });
    else sendJSON(response, 404, { message: 'There is no such album.' });
  }, identity);

  const securityPolicy = new SecurityPolicy({
    pinningMode: 'public-key',
    pins: [SecurityPolicy.pinFor(identity.cert)],
    trustedCertificates: [identity.cert], // A server with a certificate from a public CA needs no such line.
  });
  await using api = new HTTPSessionManager({ baseURL: server.url, securityPolicy, retry: 2 });
  const client = createClient<paths>({ baseUrl: server.url, fetch: createFetch(api) });

  for (const id of [1, 2]) {
    const { data, error } = await client.GET('/albums/{id}', { params: { path: { id } } });
    console.log(data ? data.title : error.message);
  }
}

void main();
