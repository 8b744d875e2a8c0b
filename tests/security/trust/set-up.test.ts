import { X509Certificate } from 'node:crypto';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { SecurityPolicy } from 'http-session-manager';
import { certificate } from '../../support/certificates';
import { tempFile, tempFolder } from '../../support/temp';
import { keyPins } from './tls-server';

const PIN = 'sha256//+AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=';
let a, b, c;

beforeAll(async () => {
  [a, b, c] = await Promise.all([certificate(), certificate(), certificate()]);
});

const refusal = (message, code = 'ERR_INVALID_SECURITY_POLICY') =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

test.each([
  [{ pinningMode: 'public-key' }, /needs at least one pin/],
  [{ pinningMode: 'certificate', pins: [] }, /needs at least one pin/],
  [{ pins: [PIN] }, /would be ignored/],
  [{ pinningMode: 'publicKey', pins: [PIN] }, /must be "none" or "public-key"/],
  [{ pinningMode: 'certificate', pins: [PIN] }, /hash of a key/],
  [keyPins(PIN, 'sha256/short='), /pins\[1\] is malformed/],
  [keyPins(PIN.slice(7)), /is malformed/],
  [keyPins(PIN.replace('256', '1')), /is malformed/],
  [keyPins(`sha256/${'ab'.repeat(32)}`), /is malformed/],
  [keyPins(`${PIN},${PIN}`), /is malformed/],
  [keyPins('pins/api.pem'), /holds no certificate. Give the contents/],
  [keyPins(''), /holds no certificate/],
  [keyPins(undefined), /"pins" must be/],
  [{ allowInvalidCertificates: true }, /trusts anyone/],
  [{ allowInvalidCertificates: 'false' }, /must be true or false/],
  [{ trustedCertificates: [] }, /is empty/],
  [{ validateDomainName: false }, /Did you mean "validatesDomainName"/],
  [{ hosts: { 'a.test': { pins: [PIN] } } }, /^hosts\["a.test"\]: "pins" would be ignored/],
  [{ hosts: { 'a.test': undefined } }, /must be a SecurityPolicy/],
  [{ hosts: { 'a.test': {}, 'A.test.': {} } }, /twice/],
  [{ hosts: new Map() }, /"hosts" must be an object/],
  ...['https://a.test', 'a.test:443', 'a.test/v1', '*', 'a.*.test', '*a.test', '.a.test', '*.10.0.0.1', ''].map(
    (pattern) => [{ hosts: { [pattern]: {} } }, /is not a host/],
  ),
])('%j is refused at set-up', (options, message) => {
  expect(() => new SecurityPolicy(options)).toThrow(refusal(message));
});

test.each([
  PIN,
  ` ${PIN}\r\n`,
  `\ufeff${PIN}\u200b\u00a0`,
  PIN.replace('AA', 'A\n  A'),
  PIN.replace('/', '//'),
  PIN.replace('sha', 'SHA'),
  PIN.slice(0, -1),
])('the pin %j is read', (pin) => {
  expect(new SecurityPolicy(keyPins(pin)).pins).toEqual([PIN]);
});

test('a policy checks everything by default', () => {
  expect(new SecurityPolicy().options).toEqual({
    pinningMode: 'none',
    pins: [],
    allowInvalidCertificates: false,
    validatesDomainName: true,
  });
});

test('a policy cannot be changed, through its properties or through what it was given', () => {
  const options = { ...keyPins(PIN), trustedCertificates: [a.pem], hosts: { 'a.test': {} } };
  const policy = new SecurityPolicy(options);
  options.pins.push(b.pin);
  policy.options.pins.push(b.pin);
  for (const change of [
    () => (policy.pinningMode = 'none'),
    () => (policy.allowInvalidCertificates = true),
    () => (policy.validatesDomainName = false),
    () => policy.pins.push(b.pin),
    () => policy.trustedCertificates.pop(),
    () => (policy.hosts['b.test'] = policy),
  ]) {
    expect(change).toThrow(/only a getter|not extensible|Cannot delete/);
  }
  expect([policy.pins, Object.keys(policy.hosts)]).toEqual([[PIN], ['a.test']]);
});

describe('reading certificates', () => {
  const read = (input) =>
    new SecurityPolicy({ trustedCertificates: input }).trustedCertificates.map(SecurityPolicy.pinFor);

  test.each([
    ['PEM', (text) => text],
    ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['text around it', (text) => `Bag Attributes\n  name: é\n${text.replace('\n-----B', '\nnext\n-----B')}end`],
    ['a private key before it', (text) => a.key + text],
    ['indentation', (text) => text.replace(/^/gm, '    ')],
    ['its lines joined', (text) => text.replaceAll('\n', ' ')],
    ['escaped line ends', (text) => text.replaceAll('\n', '\\n')],
    ['a byte-order mark', (text) => Buffer.from(`\ufeff${text}`)],
    ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['DER', () => new Uint8Array(Buffer.concat([a.der, b.der]))],
    ['DER and a line end', () => Buffer.concat([a.der, b.der, Buffer.from('\r\n')])],
    ['bare base64', () => Buffer.concat([a.der, b.der]).toString('base64')],
  ])('a bundle with %s is read whole', (_, write) => {
    expect(read(write(a.pem + b.pem))).toEqual([a.pin, b.pin]);
  });

  test.each([
    ['its end cut off', () => a.pem + b.pem.slice(0, 200), /without its BEGIN or END/],
    ['its start cut off', () => a.pem.slice(200) + b.pem, /without its BEGIN or END/],
    ['a line missing', () => a.pem + b.pem.replace(/\n.{64}\n/, '\n'), /certificate 2 of .* is damaged/],
    ['DER cut short', () => Buffer.concat([a.der, b.der.subarray(0, 99)]), /is damaged/],
    ['only a private key', () => a.key, /holds a private key, not a certificate. Give [^+=]*$/],
  ])('a bundle with %s is refused, not read in part', (_, write, message) => {
    expect(() => read(write())).toThrow(refusal(message));
  });

  test('pinFor takes each form of certificate, and nothing else', () => {
    expect([a.pem + b.pem, a.der, new X509Certificate(a.pem)].map(SecurityPolicy.pinFor)).toEqual(Array(3).fill(a.pin));
    expect(() => SecurityPolicy.pinFor(undefined)).toThrow(refusal(/must be a string, bytes/));
  });
});

describe('certificatesInDirectory', () => {
  const folderWith = (files) => {
    const folder = tempFolder();
    for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
    return folder;
  };

  test('gives each certificate once, follows links, and passes over keys and other files', () => {
    const others = { 'key.pem': a.key, 'notes.txt': 'x', '._a.cer': 'x' };
    const folder = folderWith({ 'a.CER': a.der, 'b.crt': a.pem + b.pem, 'c.der': b.der, ...others });
    symlinkSync(tempFile('elsewhere', c.pem), join(folder, 'd.pem'));
    mkdirSync(join(folder, 'old.pem'));
    for (const location of [folder, pathToFileURL(folder), pathToFileURL(folder).href]) {
      expect(SecurityPolicy.certificatesInDirectory(location).map(SecurityPolicy.pinFor)).toEqual([
        a.pin,
        b.pin,
        c.pin,
      ]);
    }
  });

  test.each([
    ['has a bad file', () => folderWith({ 'a.pem': a.pem, 'backup.pem': '' }), refusal(/backup\.pem holds no/)],
    ['is empty', () => folderWith({}), refusal(/has no certificate/)],
    ['is missing', () => join(tempFolder(), 'gone'), refusal(/could not read .*gone/, 'ERR_FILE')],
    ['is undefined', () => undefined, refusal(/must be a path/)],
  ])('fails for a folder that %s', (_, folder, expected) => {
    expect(() => SecurityPolicy.certificatesInDirectory(folder())).toThrow(expected);
  });
});
