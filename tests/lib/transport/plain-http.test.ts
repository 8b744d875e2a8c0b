import { HTTPSessionManager, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { failureOf, managerFor } from '../../support/manager';
import { redirect, serve } from '../../support/server';

const pinning = ({ pin, root }, more = {}) =>
  new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root], ...more });

test('pinning with an http base URL is refused, when the manager is made and when the policy is assigned', async () => {
  const securityPolicy = pinning(await trustedServer());
  const refused = expect.objectContaining({ code: 'ERR_INVALID_SECURITY_POLICY' });
  expect(() => new HTTPSessionManager({ baseURL: 'http://127.0.0.1', securityPolicy })).toThrow(refused);
  const api = new HTTPSessionManager('http://127.0.0.1');
  expect(() => (api.securityPolicy = securityPolicy)).toThrow(refused);
  expect(api.securityPolicy.pinningMode).toBe('none');
});

test('a pinned host is not contacted over plain http, by URL or by a permitted redirect', async () => {
  const [identity, plain] = [await trustedServer(), await serve()];
  const secure = await serve(redirect(302, plain.url), { tls: identity.tls });
  const api = managerFor(secure.url, { securityPolicy: pinning(identity), redirect: { allowInsecure: true } });
  expect((await failureOf(api.get(plain.url))).code).toBe('ERR_TRUST');
  expect((await failureOf(api.get('a'))).code).toBe('ERR_TRUST');
  expect(plain.sockets.size + plain.requests.length).toBe(0);
});

test('a host with an unpinned entry of its own may be', async () => {
  const securityPolicy = pinning(await trustedServer(), { hosts: { '127.0.0.1': {} } });
  expect((await managerFor((await serve()).url, { securityPolicy }).get('a')).status).toBe(200);
});
