import https from 'node:https';
import { AxiosTransport, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor } from '../../support/manager';
import { serve } from '../../support/server';

test("a module that swaps https.request's agent cannot get round a policy, but is obeyed without one", async () => {
  const [{ tls, root }, other] = [await trustedServer(), await trustedServer()];
  const server = await serve(undefined, { tls });
  const { request } = https;
  const agent = new https.Agent({ ca: root });
  const patch = jest
    .spyOn(https, 'request')
    .mockImplementation((options, done) => request({ ...options, agent }, done));
  afterTest(() => patch.mockRestore());

  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [other.pin] });
  const error = await failureOf(
    managerFor(server.url, { securityPolicy, transport: new AxiosTransport() }).post('x', { a: 1 }),
  );
  expect(error).toMatchObject({ code: 'ERR_TRUST', message: expect.stringContaining('patched https.request') });
  await managerFor(server.url, { transport: new AxiosTransport() }).get('unpinned');
  expect(server.requests.map(({ url }) => url)).toEqual(['/unpinned']);
});
