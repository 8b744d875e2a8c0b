import { authority, certificate, DAY, presenting } from '../../support/certificates';
import { keyPins, outcomeOf, refusalOf, serveTLS } from './tls-server';

const [OK, TRUST, PIN, SETUP] = ['accepted', 'ERR_TRUST', 'ERR_PIN_MISMATCH', 'ERR_INVALID_SECURITY_POLICY'];

let root, issuer, otherRoot, stranger, chains;

beforeAll(async () => {
  [root, otherRoot, stranger] = await Promise.all([authority(), authority(), certificate()]);
  issuer = await authority({ issuer: root });
  const customer = await certificate({ name: 'Customer', issuer, hosts: ['customer.test'] });
  chains = {
    valid: [await certificate({ issuer }), issuer],
    expired: [await certificate({ issuer, ends: -DAY }), issuer],
    'wrong host': [await certificate({ issuer, hosts: ['other.test'] }), issuer],
    'self-signed': [await certificate()],
    appended: [await certificate({ issuer: otherRoot }), issuer],
    'signed by a non-CA': [await certificate({ issuer: customer }), customer, issuer],
  };
});

const FLAGS = [
  { allowInvalidCertificates: false, validatesDomainName: true },
  { allowInvalidCertificates: false, validatesDomainName: false },
  { allowInvalidCertificates: true, validatesDomainName: true },
  { allowInvalidCertificates: true, validatesDomainName: false },
];

// For each thing pinned and each chain, the outcome under each of FLAGS.
const TABLE = {
  nothing: {
    valid: [OK, OK, SETUP, OK],
    expired: [TRUST, TRUST, SETUP, OK],
    'wrong host': [TRUST, OK, SETUP, OK],
    'self-signed': [TRUST, TRUST, SETUP, OK],
    appended: [OK, OK, SETUP, OK],
    'signed by a non-CA': [TRUST, TRUST, SETUP, OK],
  },
  'the leaf': {
    valid: [OK, OK, OK, OK],
    expired: [TRUST, TRUST, OK, OK],
    'wrong host': [TRUST, OK, TRUST, OK],
    'self-signed': [TRUST, TRUST, OK, OK],
    appended: [OK, OK, OK, OK],
    'signed by a non-CA': [TRUST, TRUST, OK, OK],
  },
  'a CA': {
    valid: [OK, OK, OK, OK],
    expired: [TRUST, TRUST, OK, OK],
    'wrong host': [TRUST, OK, TRUST, OK],
    'self-signed': [TRUST, TRUST, PIN, PIN],
    appended: [PIN, PIN, PIN, PIN],
    'signed by a non-CA': [TRUST, TRUST, PIN, PIN],
  },
  'a stranger': {
    valid: [PIN, PIN, PIN, PIN],
    expired: [TRUST, TRUST, PIN, PIN],
    'wrong host': [TRUST, PIN, TRUST, PIN],
    'self-signed': [TRUST, TRUST, PIN, PIN],
    appended: [PIN, PIN, PIN, PIN],
    'signed by a non-CA': [TRUST, TRUST, PIN, PIN],
  },
};

async function outcomes(chain: string, options) {
  const [leaf, ...others] = chains[chain];
  const server = await serveTLS(presenting(leaf, ...others));
  const found = [];
  for (const flags of FLAGS) {
    const policy = { trustedCertificates: [root.pem, otherRoot.pem], ...options, ...flags };
    found.push(await outcomeOf(server, policy).catch((error) => error.code ?? Promise.reject(error)));
  }
  return found;
}

test.each(Object.entries(TABLE.nothing))('with no pins, a chain that is %s gives %j', async (chain, expected) => {
  expect(await outcomes(chain, {})).toEqual(expected);
});

describe.each([
  ['public-key', 'pin'],
  ['public-key', 'der'],
  ['certificate', 'pem'],
])('in mode %s, given a %s', (pinningMode, form) => {
  describe.each([
    ['the leaf', 'the leaf', (chain) => chains[chain][0]],
    ['the intermediate', 'a CA', () => issuer],
    ['the root, which is not sent', 'a CA', () => root],
    ['a stranger', 'a stranger', () => stranger],
  ])('of %s', (_, row, pinned) => {
    test.each(Object.entries(TABLE[row]))('a chain that is %s gives %j', async (chain, expected) => {
      expect(await outcomes(chain, { pinningMode, pins: [pinned(chain)[form]] })).toEqual(expected);
    });
  });
});

describe('messages', () => {
  test.each([
    ['expired', /the certificate of CN=Test server expired on .*CERT_HAS_EXPIRED/],
    ['wrong host', /is for DNS:other\.test, not for the host name 127\.0\.0\.1.*validatesDomainName/],
    ['self-signed', /self-signed.*trustedCertificates/],
    ['appended', /does not lead to a trusted root.*trustedCertificates/],
    ['signed by a non-CA', /chain is invalid \(INVALID_(CA|PURPOSE)\)/],
  ])('ERR_TRUST names the check that a chain which is %s fails', async (chain, message) => {
    const server = await serveTLS(presenting(...chains[chain]));
    const error = await refusalOf(server, { trustedCertificates: root.pem });
    expect(error.message).toMatch(message);
    expect(error.message).toContain(`GET ${server.url}/x: `);
  });

  test('ERR_TRUST says when a certificate that is not yet valid starts', async () => {
    const server = await serveTLS(presenting(await certificate({ issuer: root, starts: DAY })));
    expect((await refusalOf(server, { trustedCertificates: root.pem })).message).toMatch(/starts on .*clock/);
  });

  test('ERR_PIN_MISMATCH lists the pins that were seen, then those expected', async () => {
    const server = await serveTLS(presenting(...chains.valid));
    const error = await refusalOf(server, { trustedCertificates: root.pem, ...keyPins(stranger.pin, otherRoot.pem) });
    expect(error.message.split('Expected').map((part) => part.match(/sha256\/\S+=/g))).toEqual([
      [chains.valid[0].pin, issuer.pin, root.pin],
      [stranger.pin, otherRoot.pin],
    ]);
  });
});

test('a backup pin is enough', async () => {
  const server = await serveTLS(presenting(...chains.valid));
  const policy = { trustedCertificates: root.pem, ...keyPins(stranger.pin, chains.valid[0].pin) };
  expect(await outcomeOf(server, policy)).toBe(OK);
});

test('a renewal with the same key keeps a key pin and breaks a certificate pin', async () => {
  const [old] = chains.valid;
  const server = await serveTLS(presenting(await certificate({ issuer, keys: old.keys }), issuer));
  const policy = { trustedCertificates: root.pem, pins: [old.pem] };
  expect(await outcomeOf(server, { ...policy, pinningMode: 'public-key' })).toBe(OK);
  expect(await outcomeOf(server, { ...policy, pinningMode: 'certificate' })).toBe(PIN);
});

test('a pin does not make its certificate trusted', async () => {
  const server = await serveTLS(presenting(...chains.valid));
  expect(await outcomeOf(server, keyPins(root.pem))).toBe(TRUST);
});

test('trustedCertificates may hold an intermediate or a self-signed certificate', async () => {
  const [selfSigned] = chains['self-signed'];
  const policy = { trustedCertificates: [issuer.der, selfSigned.pem], ...keyPins(issuer.pin, selfSigned.pin) };
  expect(await outcomeOf(await serveTLS(presenting(...chains.valid)), policy)).toBe(OK);
  expect(await outcomeOf(await serveTLS(presenting(selfSigned)), policy)).toBe(OK);
});
