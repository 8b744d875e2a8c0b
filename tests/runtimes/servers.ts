import { createPrivateKey, sign, X509Certificate } from 'node:crypto';
import { childrenOf, signedFields } from '../../security/trust/der';
import {
  authority,
  certificate,
  DAY,
  forMailOnly,
  nameConstraint,
  presenting,
  type Certificate,
} from '../support/certificates';
// Last, since it needs the polyfill that the file above loads.
import { KeyUsageFlags, KeyUsagesExtension } from '@peculiar/x509';

function der(tag: number, ...parts: Buffer[]) {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), content]);
}

/** The same certificate in X.509 version 1, which has no extensions, and which TLS libraries treat apart. */
function version1(original: Certificate, signer: Certificate): Certificate {
  const fields = signedFields(original.der).filter(({ tag }) => tag < 0xa0);
  const signed = der(0x30, ...fields.map(({ encoded }) => encoded));
  const signature = der(0x03, Buffer.from([0]), sign('sha256', signed, signer.key));
  const bytes = der(0x30, signed, der(0x30, ...childrenOf(fields[1]).map(({ encoded }) => encoded)), signature);
  return { ...original, der: bytes, pem: new X509Certificate(bytes).toString() };
}

/** The same certificate, for a server that lacks its key. OpenSSL loads the pair, since it compares public halves. */
function withoutKey(original: Certificate, other: Certificate): Certificate {
  const jwk = ({ key }: Certificate) => createPrivateKey(key).export({ format: 'jwk' });
  const { x, y, d } = { ...jwk(original), d: jwk(other).d };
  const [publicKey, privateKey] = [Buffer.concat([x, y].map(fromBase64)), fromBase64(d)];
  const curve = der(0xa0, Buffer.from('06082a8648ce3d030107', 'hex'));
  const point = der(0xa1, der(0x03, Buffer.from([0, 4]), publicKey));
  const sec1 = der(0x30, der(0x02, Buffer.from([1])), der(0x04, privateKey), curve, point).toString('base64');
  const key = `-----BEGIN EC PRIVATE KEY-----\n${sec1.replace(/.{64}(?!$)/g, '$&\n')}\n-----END EC PRIVATE KEY-----\n`;
  return { ...original, key };
}

const fromBase64 = (text: string) => Buffer.from(text, 'base64url');

const [OK, TRUST, PIN] = ['accepted', 'ERR_TRUST', 'ERR_PIN_MISMATCH'];
/** Whether the handshake or the verdict stops it depends on the runtime. */
const REFUSED = expect.stringMatching(/^ERR_(TRUST|NETWORK|PIN_MISMATCH)$/);

/** For each case: what the server shows, the client's policy, and the outcome. */
export async function verdicts() {
  const [root, stranger] = await Promise.all([authority(), authority()]);
  const issuer = await authority({ issuer: root });
  const leaf = await certificate({ issuer });
  const selfSigned = await certificate();
  const namesake = await authority({ name: root.name });
  const customer = await certificate({ name: 'Customer', issuer: root, hosts: ['customer.test'] });

  const good = presenting(leaf, issuer);
  const issued = async (options) => presenting(await certificate({ issuer, ...options }), issuer);
  const under = async (limits) => {
    const upper = await authority({ issuer: root, ...limits });
    const lower = await authority({ issuer: upper });
    return presenting(await certificate({ issuer: lower }), lower, upper);
  };
  const forged = await certificate({ name: 'localhost', issuer: namesake });
  const mailOnly = await under({ extensions: [forMailOnly()] });
  const constrained = await under({ extensions: [nameConstraint('other.test')] });

  const signingOnly = new KeyUsagesExtension(KeyUsageFlags.digitalSignature, true);

  const trusting = { trustedCertificates: root.pem };
  const pinning = (pin: string) => ({ ...trusting, pinningMode: 'public-key', pins: [pin] });
  const onlyPinning = (pin: string) => ({ allowInvalidCertificates: true, pinningMode: 'public-key', pins: [pin] });
  const anyName = { validatesDomainName: false };

  return {
    'a good server': [good, trusting, OK],
    'a pinned leaf': [good, pinning(leaf.pin), OK],
    'a pinned intermediate': [good, pinning(issuer.pin), OK],
    'a pinned root': [good, pinning(root.pin), OK],
    'a pinned certificate': [good, { ...pinning(leaf.pem), pinningMode: 'certificate' }, OK],
    'a trusted intermediate': [good, { trustedCertificates: issuer.pem }, OK],
    'a trusted self-signed certificate': [presenting(selfSigned), { trustedCertificates: selfSigned.pem }, OK],
    'a pinned self-signed certificate': [presenting(selfSigned), onlyPinning(selfSigned.pin), OK],
    'a pinned root that is not trusted': [good, onlyPinning(root.pem), OK],
    'a common name alone': [await issued({ name: 'localhost', hosts: [] }), trusting, OK],
    'a permitted name': [await under({ extensions: [nameConstraint('localhost')] }), trusting, OK],

    'a wrong pin': [good, pinning(stranger.pin), PIN],
    'a pin that is only appended': [presenting(leaf, issuer, stranger), pinning(stranger.pin), PIN],
    'a root that is not among the defaults': [good, {}, TRUST],
    'an untrusted root': [presenting(leaf, issuer, root), { trustedCertificates: stranger.pem }, TRUST],
    'a self-signed certificate': [presenting(selfSigned), trusting, TRUST],
    'a wrong host name': [await issued({ hosts: ['other.test'] }), trusting, TRUST],
    'a name that reads as two': [await issued({ hosts: ['other.test, DNS:localhost'] }), trusting, REFUSED],
    'a common name that reads as two': [await issued({ name: 'a\nCN=localhost', hosts: [] }), trusting, REFUSED],
    'a common name beside other names': [await issued({ name: 'localhost', hosts: ['other.test'] }), trusting, TRUST],
    'an expired leaf': [await issued({ ends: -DAY }), trusting, TRUST],
    'a leaf that is not yet valid': [await issued({ starts: DAY }), trusting, TRUST],
    'a leaf for mail': [await issued({ extensions: [forMailOnly()] }), trusting, TRUST],
    'an expired intermediate': [await under({ ends: -DAY }), trusting, TRUST],
    'a path that is too long': [await under({ pathLength: 0 }), trusting, TRUST],
    'an intermediate whose key may not sign certificates': [
      await under({ extensions: [signingOnly] }),
      trusting,
      REFUSED,
    ],
    'an intermediate for mail': [mailOnly, trusting, TRUST],
    'an intermediate for mail, under a pin': [mailOnly, onlyPinning(root.pem), REFUSED],
    'a name outside the constraints': [constrained, trusting, TRUST],
    'a name outside the constraints, under a pin': [constrained, onlyPinning(root.pem), REFUSED],
    'an issuer that is no CA': [presenting(await certificate({ issuer: customer }), customer), trusting, TRUST],
    'a wrong signature': [presenting(forged), trusting, REFUSED],
    'a wrong signature, under a pin': [presenting(forged), onlyPinning(root.pem), REFUSED],
    'a wrong signature on a CA as leaf': [
      presenting(await certificate({ issuer: namesake, ca: true, hosts: ['localhost'] })),
      trusting,
      REFUSED,
    ],
    'a wrong signature in version 1': [presenting(version1(forged, namesake)), { ...trusting, ...anyName }, REFUSED],
    'a server without the key': [presenting(withoutKey(leaf, stranger), issuer), pinning(leaf.pin), REFUSED],
    'a server without the key, in version 1': [
      presenting(withoutKey(version1(selfSigned, stranger), stranger)),
      { ...onlyPinning(selfSigned.pin), ...anyName },
      REFUSED,
    ],
  } as const;
}
