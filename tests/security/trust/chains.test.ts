import { authority, certificate, DAY, forMailOnly, nameConstraint, presenting } from '../../support/certificates';
import { keyPins, outcomeOf, serveTLS } from './tls-server';

let pinned, other, issuer, leaf;

beforeAll(async () => {
  [pinned, other] = await Promise.all([authority(), authority()]);
  issuer = await authority({ issuer: other });
  leaf = await certificate({ issuer });
});

/** Another certificate for the same name and key. */
const crossSigned = ({ name, keys }, options) => authority({ name, keys, ...options });

async function outcome(sent, pin, options = {}) {
  const policy = { trustedCertificates: [pinned.pem, other.pem], ...keyPins(pin), ...options };
  return outcomeOf(await serveTLS(presenting(...sent)), policy);
}

describe('a pin on an issuer does not match', () => {
  test("a certificate that only shares the real issuer's name", async () => {
    const namesake = await authority({ name: other.name });
    const sent = [leaf, issuer, namesake];
    for (const allowInvalidCertificates of [false, true]) {
      expect(await outcome(sent, namesake.pem, { allowInvalidCertificates })).toBe('ERR_PIN_MISMATCH');
    }
  });

  test('when the leaf names it as its issuer but was signed by another key', async () => {
    const forged = await certificate({ issuer: await authority({ name: pinned.name }) });
    expect(await outcome([forged, pinned], pinned.pem, { allowInvalidCertificates: true })).toBe('ERR_PIN_MISMATCH');
  });

  test('a non-CA that signed the leaf', async () => {
    const signer = await certificate({ name: 'Signer', issuer: pinned });
    const sent = [await certificate({ issuer: signer }), signer];
    expect(await outcome(sent, signer.pem, { allowInvalidCertificates: true })).toBe('ERR_PIN_MISMATCH');
  });

  test('through an expired side path, while the real path still matches', async () => {
    const sent = [leaf, await crossSigned(issuer, { issuer: pinned, ends: -DAY }), issuer];
    expect(await outcome(sent, pinned.pem)).toBe('ERR_PIN_MISMATCH');
    expect(await outcome(sent, other.pin)).toBe('accepted');
  });

  test('through a side path that is too long for it', async () => {
    const limited = await authority({ issuer: pinned, pathLength: 0 });
    const side = await crossSigned(issuer, { issuer: limited });
    expect(await outcome([leaf, issuer, side, limited], pinned.pem)).toBe('ERR_PIN_MISMATCH');
    expect(await outcome([leaf, side, limited, issuer], pinned.pem)).toBe('ERR_TRUST');
  });

  test('through a cross-certificate above the trusted root', async () => {
    const sent = [leaf, issuer, await crossSigned(other, { issuer: pinned })];
    expect(await outcome(sent, pinned.pem)).toBe('ERR_PIN_MISMATCH');
    expect(await outcome(sent, other.pem, { pinningMode: 'certificate' })).toBe('accepted');
  });
});

test('a chain sent out of order matches a pin on any of its issuers', async () => {
  const lower = await authority({ issuer });
  const sent = [await certificate({ issuer: lower }), issuer, lower];
  for (const { pin } of [lower, issuer, other]) expect(await outcome(sent, pin)).toBe('accepted');
});

test('with allowInvalidCertificates, an untrusted chain sent out of order matches a pin on any of its issuers', async () => {
  const root = await authority();
  const upper = await authority({ issuer: root });
  const lower = await authority({ issuer: upper });
  const server = await serveTLS(presenting(await certificate({ issuer: lower }), root, upper, lower));
  for (const { pin } of [lower, upper, root]) {
    expect(await outcomeOf(server, { allowInvalidCertificates: true, ...keyPins(pin) })).toBe('accepted');
  }
});

describe('with allowInvalidCertificates and a pinned root that is neither trusted nor sent', () => {
  const through = async (limits, host = '127.0.0.1') => {
    const upper = await authority({ issuer: pinned, ...limits });
    const lower = await authority({ issuer: upper });
    const address = host === '::1' ? host : '127.0.0.1';
    const server = await serveTLS(presenting(await certificate({ issuer: lower }), lower, upper), { host: address });
    const policy = { allowInvalidCertificates: true, ...keyPins(pinned.pem) };
    return outcomeOf(server, policy, server.url.replace(address, host));
  };
  const named = (subtree, options?) => ({ extensions: [nameConstraint(subtree, options)] });
  const ipv6 = (last) => [...Array(15).fill(0), last, ...Array(16).fill(255)];

  test.each([
    ['no limits', {}],
    ['expired', { ends: -DAY }],
    ['a path length that is enough', { pathLength: 1 }],
    ['the host permitted', named('localhost'), 'localhost'],
    ['its range permitted', named([127, 0, 0, 0, 255, 0, 0, 0])],
    ['its IPv6 address permitted', named(ipv6(1)), '::1'],
    ['another host excluded', named('host', { excluded: true }), 'localhost'],
  ])('an intermediate with %s leads to the pin', async (_, limits, host = undefined) => {
    expect(await through(limits, host)).toBe('accepted');
  });

  test.each([
    ['too short a path length', { pathLength: 0 }],
    ['only mail as its purpose', { extensions: [forMailOnly()] }],
    ['only another host permitted', named('host'), 'localhost'],
    ['only another range permitted', named([10, 0, 0, 0, 255, 0, 0, 0])],
    ['only another IPv6 address permitted', named(ipv6(2)), '::1'],
    ['the host excluded', named('localhost', { excluded: true }), 'localhost'],
  ])('an intermediate with %s does not', async (_, limits, host = undefined) => {
    expect(await through(limits, host)).toBe('ERR_PIN_MISMATCH');
  });
});
