import { TLSSocket } from 'node:tls';
import { trustedServer } from '../../support/certificates';
import { clientOf, keyPins, outcomeOf, serveTLS } from './tls-server';

afterEach(() => jest.restoreAllMocks());

const report = (method, value) => jest.spyOn(TLSSocket.prototype, method).mockReturnValue(value);

describe('on a runtime that reports no Finished message', () => {
  beforeEach(() => ['getFinished', 'getPeerFinished'].forEach((method) => report(method, undefined)));

  test('every server is judged', async () => {
    const [good, other] = await Promise.all([trustedServer(), trustedServer()]);
    const server = await serveTLS(good.tls);
    const trusting = { trustedCertificates: good.root };
    expect(await outcomeOf(server, {})).toBe('ERR_TRUST');
    expect(await outcomeOf(server, { ...trusting, ...keyPins(other.pin) })).toBe('ERR_PIN_MISMATCH');
    expect(await outcomeOf(server, { ...trusting, ...keyPins(good.pin) })).toBe('accepted');
  });

  test.each([false, true])(
    'a server is refused if no certificate is reported either (resumed: %s)',
    async (resumed) => {
      const { tls, root } = await trustedServer();
      report('getPeerCertificate', {});
      report('isSessionReused', resumed);
      expect(await outcomeOf(await serveTLS(tls), { trustedCertificates: root })).toBe('ERR_TRUST');
    },
  );
});

test('a connection that is said to be resumed, but shows another certificate, is judged on that one', async () => {
  const [good, bad] = await Promise.all([trustedServer(), trustedServer()]);
  const server = await serveTLS(good.tls);
  const api = clientOf(server.url, { trustedCertificates: good.root });
  await api.get('x');
  server.server.setSecureContext(bad.tls);
  report('isSessionReused', true);
  await expect(api.get('secret')).rejects.toMatchObject({ code: 'ERR_TRUST' });
  expect(await server.received()).not.toContain('secret');
});
