import type { X509Certificate } from 'node:crypto';
import type { SecureContext } from 'node:tls';
import { types } from 'node:util';
import {
  aBoolean,
  aString,
  aURL,
  checkOptions,
  either,
  isRecord,
  listOf,
  oneOf,
  rule,
  shape,
  type Rules,
} from '../../core/check-options';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { Endpoint } from '../../core/net/endpoint';
import { printAsJSON } from '../../core/redaction';
import { subjectOf } from './certificate-fields';
import { HostTable } from './host-table';
import { keyPinOf, PinSet, type PinningMode } from './pin-set';
import { aCertificate, certificatesInDirectory, readCertificates, type CertificateInput } from './read-certificates';
import {
  needsSecondCheck,
  readClientCertificate,
  readProtocol,
  secureContextFor,
  type ClientCertificate,
  type ClientIdentity,
  type Protocol,
} from './secure-context';
import { serverTrustOf, type Evidence, type ServerTrust } from './server-trust';
import { chainProblem, hostProblem, invalidPolicy } from './trust-errors';

/** The options that apply to one host. `SecurityPolicyOptions` adds `hosts`. */
export interface TrustOptions {
  /** `'public-key'` survives a renewal that keeps the key; `'certificate'` does not. Default: `'none'`. */
  pinningMode?: PinningMode | undefined;
  /**
   * Certificates or, for `'public-key'`, also `sha256/<base64>` strings. One match, with the server's certificate or
   * with an issuer of it, is enough, so list a backup. Default: none.
   *
   * An issuer matches only if verified signatures lead to it from the server's certificate, within each CA's
   * constraints. The path ends at the trusted root, so a certificate that cross-signs that root does not match.
   */
  pins?: CertificateInput | readonly CertificateInput[] | undefined;
  /**
   * Roots to trust in place of Node's. Default: Node's, with those of `NODE_EXTRA_CA_CERTS`.
   *
   * An intermediate or a self-signed certificate works too. Node's roots also follow `--use-openssl-ca`,
   * `--use-system-ca` and `tls.setDefaultCACertificates`. A change to them does not affect an open connection.
   */
  trustedCertificates?: CertificateInput | readonly CertificateInput[] | undefined;
  /** Waives chain trust and dates, never pins or the host name. Default: false. */
  allowInvalidCertificates?: boolean | undefined;
  /** Whether the certificate must name the host. Default: true. */
  validatesDomainName?: boolean | undefined;
  /** What to present to a server that asks for a certificate (mutual TLS). Default: none. */
  clientCertificate?: ClientCertificate | undefined;
  /**
   * The oldest TLS to accept. One below 1.2 also allows the weak signatures that it needs. Default: Node's, 1.2.
   *
   * Below 1.2 it sets OpenSSL's security level to 0, unless `ciphers` has its own `@SECLEVEL`, and accepts a server
   * that lacks secure renegotiation (RFC 5746).
   */
  minVersion?: 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3' | undefined;
  /**
   * The cipher suites to offer, as an OpenSSL cipher list. Default: Node's.
   *
   * It limits TLS 1.3 only if it names TLS 1.3 suites. A list that matches nothing is refused.
   */
  ciphers?: string | undefined;
}

const certificates = either(aCertificate, listOf(aCertificate));
const textOrBytes = either(aString, rule('bytes', types.isUint8Array));

const POLICY_RULES: Rules<TrustOptions & { hosts: unknown }> = {
  pinningMode: oneOf('none', 'public-key', 'certificate'),
  pins: certificates,
  trustedCertificates: certificates,
  allowInvalidCertificates: aBoolean,
  validatesDomainName: aBoolean,
  clientCertificate: shape({ cert: aCertificate, key: textOrBytes, pfx: textOrBytes, passphrase: aString }),
  minVersion: oneOf('TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'),
  ciphers: aString,
  hosts: rule('an object with a policy for each host', isRecord),
};

export interface SecurityPolicyOptions extends TrustOptions {
  /**
   * A policy for each of some hosts, which takes the place of this one there and inherits nothing from it.
   * `*.example.com` covers subdomains at any depth, but not example.com. An exact name wins, then the longest
   * wildcard. Default: none.
   */
  hosts?: Readonly<Record<string, SecurityPolicy | SecurityPolicyOptions>> | undefined;
}

/**
 * Decides which TLS servers to trust. It judges every connection before any HTTP is sent, and cannot be changed.
 *
 * A response that nock mocks has no connection to check. A request that nock lets through is checked.
 *
 * @example
 * new SecurityPolicy({ pinningMode: 'public-key', pins: SecurityPolicy.certificatesInDirectory('pins') });
 */
export class SecurityPolicy {
  readonly #pinningMode: PinningMode;
  readonly #pins: PinSet;
  readonly #roots: readonly X509Certificate[] | undefined;
  readonly #allowInvalidCertificates: boolean;
  readonly #validatesDomainName: boolean;
  readonly #identity: ClientIdentity | undefined;
  readonly #protocol: Protocol;
  readonly #hosts: HostTable<SecurityPolicy>;

  /**
   * Throws `ERR_INVALID_SECURITY_POLICY` for options that are malformed, or that would protect less than they seem to.
   */
  constructor(options: SecurityPolicyOptions = {}) {
    checkOptions(options, POLICY_RULES, 'ERR_INVALID_SECURITY_POLICY');
    const { pins = [], trustedCertificates, clientCertificate, hosts = {} } = options;
    this.#pinningMode = options.pinningMode ?? 'none';
    this.#pins = new PinSet(this.#pinningMode, [pins].flat());
    this.#roots = trustedCertificates === undefined ? undefined : readRoots([trustedCertificates].flat());
    this.#allowInvalidCertificates = options.allowInvalidCertificates ?? false;
    this.#validatesDomainName = options.validatesDomainName ?? true;
    this.#identity = clientCertificate && readClientCertificate(clientCertificate);
    this.#protocol = readProtocol(options.minVersion, options.ciphers);
    this.#hosts = new HostTable(Object.entries(hosts).map(([host, entry]) => [host, readEntry(host, entry)]));
    if (this.#allowInvalidCertificates && this.#pinningMode === 'none' && this.#validatesDomainName) {
      throw invalidPolicy(
        '"allowInvalidCertificates" without pins trusts anyone, since anyone can make a certificate for any name. ' +
          'Add "pins", or use "trustedCertificates". To check nothing at all, also set "validatesDomainName: false".',
      );
    }
  }

  /**
   * The certificates in a folder's .cer, .crt, .der and .pem files, for `pins` or `trustedCertificates`.
   *
   * It skips hidden files and private keys, and throws for a damaged file.
   */
  static certificatesInDirectory(directory: string | URL): X509Certificate[] {
    if (!aURL.test(directory)) throw invalidPolicy('the directory must be a path or a file: URL.');
    return certificatesInDirectory(directory);
  }

  /** The `sha256/<base64>` pin of a certificate's public key. Given a bundle, that of its first certificate. */
  static pinFor(certificate: CertificateInput): string {
    if (!aCertificate.test(certificate)) throw invalidPolicy(`the certificate must be ${aCertificate.expected}.`);
    return keyPinOf(readCertificates(certificate, 'the argument of pinFor')[0]!);
  }

  get pinningMode(): PinningMode {
    return this.#pinningMode;
  }

  /** Key pins as `sha256/` strings, and certificates as PEM. */
  get pins(): readonly string[] {
    return this.#pins.texts;
  }

  /** Undefined if Node's roots are trusted. */
  get trustedCertificates(): readonly X509Certificate[] | undefined {
    return this.#roots;
  }

  get allowInvalidCertificates(): boolean {
    return this.#allowInvalidCertificates;
  }

  get validatesDomainName(): boolean {
    return this.#validatesDomainName;
  }

  get hosts(): Readonly<Record<string, SecurityPolicy>> {
    return Object.freeze(Object.fromEntries(this.#hosts.entries()));
  }

  /**
   * Options that make the same policy, and that survive JSON. They hold the client certificate's private key and
   * passphrase, if there are any, and nothing of a subclass.
   */
  get options(): SecurityPolicyOptions {
    const hosts = this.#hosts.entries().map(([host, entry]) => [host, entry.options] as const);
    return {
      pinningMode: this.#pinningMode,
      pins: [...this.#pins.texts],
      allowInvalidCertificates: this.#allowInvalidCertificates,
      validatesDomainName: this.#validatesDomainName,
      ...(this.#roots && { trustedCertificates: this.#roots.map(String) }),
      ...(this.#identity && { clientCertificate: { ...this.#identity } }),
      ...this.#protocol,
      ...(hosts.length > 0 && { hosts: Object.fromEntries(hosts) }),
    };
  }

  /**
   * Judges a server, for every connection, resumed or not. This one checks the chain, the host name and the pins; it
   * is synchronous, and either throws `ERR_TRUST` or `ERR_PIN_MISMATCH`, or returns true.
   *
   * An override may be async. It refuses by throwing or by returning false, and accepts by returning true or nothing.
   * One that does not call `super` takes the place of those checks. For a host with an entry in `hosts`, the entry
   * must accept, and then the override too.
   */
  evaluateServerTrust(trust: ServerTrust): boolean | void | Promise<boolean | void> {
    const entry = this.entryFor(trust.host);
    if (!entry) this.#check(trust);
    // An entry's own override may be async, so only the connector can wait for it.
    else if (entry.evaluateServerTrust === SecurityPolicy.prototype.evaluateServerTrust) {
      void entry.evaluateServerTrust(trust);
    }
    return true;
  }

  /** A summary for logs, without the client certificate. */
  toJSON(): Record<string, unknown> {
    return {
      pinningMode: this.#pinningMode,
      pins: this.#pins.labels,
      trustedCertificates: this.#roots?.map(subjectOf),
      allowInvalidCertificates: this.#allowInvalidCertificates,
      validatesDomainName: this.#validatesDomainName,
      hasClientCertificate: this.#identity !== undefined,
      ...this.#protocol,
      hosts: Object.fromEntries(this.#hosts.entries().map(([host, entry]) => [host, entry.toJSON()])),
    };
  }

  /** @internal Whether `host` is pinned, and so must never be contacted over plain http. */
  requiresTLS(host: string): boolean {
    return this.entryFor(host)?.requiresTLS(host) ?? this.#pinningMode !== 'none';
  }

  /** @internal */
  entryFor(host: string): SecurityPolicy | undefined {
    return this.#hosts.get(host);
  }

  /** @internal This policy's roots, client certificate and protocol, whatever `hosts` says. */
  createContext(): SecureContext {
    return secureContextFor(this.#roots, this.#identity, this.#protocol);
  }

  /** @internal What a handshake that used `createContext` says about a server. */
  trustFrom(evidence: Evidence, endpoint: Endpoint): ServerTrust {
    return serverTrustOf(endpoint, evidence, {
      roots: this.#roots,
      pinned: this.#pins.certificates,
      validatesDomainName: this.#validatesDomainName,
      needsSecondCheck: needsSecondCheck(this.#roots, this.#identity),
    });
  }

  #check(trust: ServerTrust): void {
    if (trust.chainError !== undefined && !this.#allowInvalidCertificates) {
      const { problem, advice } = chainProblem(trust);
      throw new HTTPSessionError('ERR_TRUST', `${problem}. ${advice}`);
    }
    if (!trust.matchesHost && this.#validatesDomainName) {
      const advice = 'Use a name that it has, or pin it and set "validatesDomainName: false".';
      throw new HTTPSessionError('ERR_TRUST', `${hostProblem(trust)}. ${advice}`);
    }
    if (this.#pinningMode !== 'none') this.#pins.assertMatch(trust.chain, trust.host);
  }
}

printAsJSON(SecurityPolicy);

function readRoots(inputs: CertificateInput[]): readonly X509Certificate[] {
  if (inputs.length === 0) throw invalidPolicy(`"trustedCertificates" is empty. Leave it out to trust Node's roots.`);
  return Object.freeze(inputs.flatMap((input, index) => readCertificates(input, `trustedCertificates[${index}]`)));
}

function readEntry(host: string, entry: SecurityPolicy | SecurityPolicyOptions): SecurityPolicy {
  if (entry instanceof SecurityPolicy) return entry;
  try {
    if (!isRecord(entry)) throw invalidPolicy('it must be a SecurityPolicy, or the options for one.');
    return new SecurityPolicy(entry);
  } catch (error) {
    throw hasCode(error, 'ERR_INVALID_SECURITY_POLICY') ? invalidPolicy(`hosts["${host}"]: ${error.reason}`) : error;
  }
}
