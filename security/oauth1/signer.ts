import { createHmac, createPrivateKey, randomBytes, sign, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import type { TaskControl } from '../../core/async/task-control';
import type { NextAs } from '../../core/authenticator';
import { aFunction, aString, oneOf, rule, someText, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import { percentEncode } from '../../core/url/encoding';
import type { OAuth1Token } from './oauth1-token';
import { hasFormBody, signatureBaseString, withBodyInMemory } from './signature-base-string';

export type OAuth1SignatureMethod = 'HMAC-SHA1' | 'HMAC-SHA256' | 'RSA-SHA1' | 'PLAINTEXT';

/** Who signs, and how. */
export interface SigningOptions {
  /** The key that the provider gave your application. */
  consumerKey: string;
  /** Needed for every method but RSA-SHA1. Default: none. */
  consumerSecret?: string | undefined;
  /** PLAINTEXT is sent over https only. Default: `'RSA-SHA1'` if there is a `privateKey`, otherwise `'HMAC-SHA1'`. */
  signatureMethod?: OAuth1SignatureMethod | undefined;
  /** For RSA-SHA1: PEM, or for a key with a passphrase, what `crypto.createPrivateKey` returns. Default: none. */
  privateKey?: string | Uint8Array | KeyObject | undefined;
  /** Sent in the Authorization header, and not signed. Default: none. */
  realm?: string | undefined;
  /** `false` leaves out `oauth_version`, which RFC 5849 makes optional. Default: `'1.0'`. */
  version?: '1.0' | false | undefined;
  /** Makes each attempt's nonce. Default: 30 random hexadecimal digits. */
  nonce?: (() => string) | undefined;
  /**
   * Gives the time in seconds since 1970. Default: this machine's clock.
   *
   * @example timestamp: () => Date.now() / 1000 + providerClockOffset
   */
  timestamp?: (() => number) | undefined;
}

/** @internal */
export const SIGNING_RULES: Rules<SigningOptions> = {
  consumerKey: someText,
  consumerSecret: aString,
  signatureMethod: oneOf('HMAC-SHA1', 'HMAC-SHA256', 'RSA-SHA1', 'PLAINTEXT'),
  privateKey: rule(
    'PEM or a KeyObject',
    (value) => typeof value === 'string' || types.isUint8Array(value) || types.isKeyObject(value),
  ),
  realm: rule('a string of printable ASCII', (value) => typeof value === 'string' && /^[ -~]*$/.test(value)),
  version: oneOf('1.0', false),
  nonce: aFunction,
  timestamp: aFunction,
};

/** Protocol parameters by name, not yet encoded. */
export type ProtocolParameters = Readonly<Record<string, string | undefined>>;

/** Signs requests for one consumer (RFC 5849 §3). */
export class Signer {
  readonly method: OAuth1SignatureMethod;
  readonly #options: SigningOptions;
  readonly privateKey: KeyObject | undefined;

  /** `options` have been checked against their rules. */
  constructor(options: SigningOptions) {
    const { consumerKey, consumerSecret, privateKey, signatureMethod } = options;
    this.method = signatureMethod ?? (privateKey === undefined ? 'HMAC-SHA1' : 'RSA-SHA1');
    this.#options = { ...options };
    if (consumerKey === undefined) throw invalidConfig('OAuth 1 needs the option "consumerKey".');
    if (this.method === 'RSA-SHA1') this.privateKey = rsaKey(privateKey);
    else if (consumerSecret === undefined) throw invalidConfig(`${this.method} needs the option "consumerSecret".`);
  }

  /** §3.4.4: a PLAINTEXT signature is the secrets themselves. */
  assertMaySignFor({ protocol, origin }: Readonly<URL>): void {
    if (this.method !== 'PLAINTEXT' || protocol === 'https:') return;
    throw invalidConfig(
      `PLAINTEXT would send the secrets to ${origin} unencrypted. Use https, or another signatureMethod.`,
    );
  }

  /** The request with an Authorization header that has a nonce and timestamp of its own. */
  async sign(
    unsigned: HTTPRequest,
    token: OAuth1Token | undefined,
    control?: TaskControl,
    more?: ProtocolParameters,
  ): Promise<HTTPRequest> {
    this.assertMaySignFor(unsigned.target);
    const signsBody = this.method !== 'PLAINTEXT' && hasFormBody(unsigned);
    const request = signsBody ? await withBodyInMemory(unsigned, control) : unsigned;
    const pairs = Object.entries({ ...this.protocolParameters(), oauth_token: token?.token, ...more }).flatMap(
      ([name, value]) => (value === undefined ? [] : [[name, percentEncode(value)] as const]),
    );
    const baseString = signatureBaseString(request, signsBody ? request.body?.bytes : undefined, pairs);
    pairs.push(['oauth_signature', percentEncode(this.#signature(baseString, token?.secret))]);
    const { realm } = this.#options;
    if (realm !== undefined) pairs.unshift(['realm', realm.replace(/["\\]/g, '\\$&')]);
    const authorization = `OAuth ${pairs.map(([name, value]) => `${name}="${value}"`).join(', ')}`;
    return request.withCheckedHeaders({ authorization });
  }

  /** Signs and sends an ordinary call, whose response a cache may keep for this consumer and token. */
  async send(
    request: HTTPRequest,
    token: OAuth1Token | undefined,
    next: NextAs,
    control?: TaskControl,
  ): Promise<RawResponse> {
    const { consumerKey, consumerSecret, realm } = this.#options;
    const secret = (): unknown => this.privateKey?.export({ type: 'pkcs8', format: 'pem' }) ?? consumerSecret;
    const sender = (): unknown[] => ['oauth1', realm, consumerKey, secret(), token?.token, token?.secret];
    return next(await this.sign(request, token, control), sender);
  }

  protocolParameters(): Record<string, string> {
    const { consumerKey, version = '1.0', nonce = randomNonce, timestamp = () => Date.now() / 1000 } = this.#options;
    const [once, seconds] = [nonce(), Math.floor(timestamp())];
    if (typeof once !== 'string' || once === '') throw invalidConfig('"nonce" must return a string that is not empty.');
    if (!Number.isSafeInteger(seconds) || seconds < 0)
      throw invalidConfig('"timestamp" must return seconds since 1970.');
    return {
      oauth_consumer_key: consumerKey,
      oauth_nonce: once,
      oauth_signature_method: this.method,
      oauth_timestamp: String(seconds),
      ...(version && { oauth_version: version }),
    };
  }

  #signature(baseString: string, tokenSecret = ''): string {
    if (this.privateKey) return sign('sha1', Buffer.from(baseString), this.privateKey).toString('base64');
    const key = `${percentEncode(this.#options.consumerSecret ?? '')}&${percentEncode(tokenSecret)}`;
    if (this.method === 'PLAINTEXT') return key;
    const hash = this.method === 'HMAC-SHA256' ? 'sha256' : 'sha1';
    return createHmac(hash, key).update(baseString).digest('base64');
  }
}

/** Providers built on oauthlib take only 20 to 30 letters and digits, unless they are told otherwise. */
function randomNonce(): string {
  return randomBytes(15).toString('hex');
}

function rsaKey(input: SigningOptions['privateKey']): KeyObject {
  if (input === undefined) throw invalidConfig('RSA-SHA1 needs the option "privateKey".');
  const key = types.isKeyObject(input) ? input : readPEM(input);
  if (key?.type === 'private' && key.asymmetricKeyType === 'rsa') return key;
  throw invalidConfig(
    'the option "privateKey" must be an RSA private key in PEM. If it has a passphrase, open it with crypto.createPrivateKey.',
  );
}

function readPEM(pem: string | Uint8Array): KeyObject | undefined {
  try {
    return createPrivateKey(Buffer.from(pem));
  } catch {
    return undefined;
  }
}
