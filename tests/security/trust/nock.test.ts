import nock from 'nock';
import { trustedServer } from '../../support/certificates';
import { keyPins, outcomeOf, serveTLS } from './tls-server';

afterEach(() => nock.cleanAll());
afterAll(() => nock.restore());

test.each([
  ['has no mock for the host', () => {}],
  ['allows what is not mocked', (url) => nock(url, { allowUnmocked: true }).get('/other').reply(200)],
])('a request is still judged when nock %s', async (_, mock) => {
  const [good, other] = await Promise.all([trustedServer(), trustedServer()]);
  const server = await serveTLS(good.tls);
  mock(server.url);
  expect(await outcomeOf(server, {})).toBe('ERR_TRUST');
  expect(await outcomeOf(server, { trustedCertificates: good.root, ...keyPins(other.pin) })).toBe('ERR_PIN_MISMATCH');
  expect(await outcomeOf(server, { trustedCertificates: good.root, ...keyPins(good.pin) })).toBe('accepted');
});
