import { createHmac, randomBytes, sign, type KeyObject } from 'node:crypto';
import type { TaskControl } from '../../core/async/task-control';
import type { NextAs } from '../../core/authenticator';
import { aBoolean, aFunction, aString, oneOf, rule, someText, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import { percentEncode } from '../../core/url/encoding';
import { aPrivateKey, readPrivateKey } from '../private-key';
import type { OAuth1Token } from './oauth1-token';
import { sendInQuery, withoutOldSignature } from './query-placement';
import { signatureBaseString, type Pair } from './signature-base-string';
import { hasFormBody, hashBody, multipartFields, withBodyInMemory } from './signed-body';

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
  /**
   * Where the signature and the other `oauth_` parameters go. Default: `'header'`.
   *
   * A signature in the query is left out of `response.url`, cache keys, resume records and any response header that
   * repeats it. `'query'` cannot be combined with `realm`.
   */
  placement?: 'header' | 'query' | undefined;
  /**
   * Signs a hash of any body but a form, as `oauth_body_hash`. With `true` it is SHA-256 under HMAC-SHA256, and
   * otherwise SHA-1. Default: false.
   *
   * A file or a stream function is read twice, both times under any `throttle`. A plain stream is held in memory, up to
   * 16 MiB. A call with no body gets the hash of an empty one, and a token request gets no hash.
   */
  bodyHash?: boolean | 'sha1' | undefined;
  /** Signs the parts of a multipart form that are not files, as some upload APIs require. Default: false. */
  signsMultipartFields?: boolean | undefined;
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
  privateKey: aPrivateKey,
  realm: rule('a string of printable ASCII', (value) => typeof value === 'string' && /^[ -~]*$/.test(value)),
  version: oneOf('1.0', false),
  placement: oneOf('header', 'query'),
  bodyHash: oneOf(true, false, 'sha1'),
  signsMultipartFields: aBoolean,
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
    if (options.placement === 'query' && options.realm !== undefined) {
      throw invalidConfig('"realm" can be sent only in the Authorization header. Drop it, or "placement".');
    }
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

  /**
   * Sends a request with a nonce and timestamp of its own. A cache may keep the response for this consumer and token.
   *
   * @param login The further parameters of a request for a token.
   */
  async send(
    given: HTTPRequest,
    token: OAuth1Token | undefined,
    next: NextAs,
    control?: TaskControl,
    login?: ProtocolParameters,
  ): Promise<RawResponse> {
    const { consumerKey, consumerSecret, realm, placement } = this.#options;
    const unsigned = placement === 'query' ? withoutOldSignature(given) : given;
    const [request, pairs] = await this.#sign(unsigned, token, control, login);
    const secret = (): unknown => this.privateKey?.export({ type: 'pkcs8', format: 'pem' }) ?? consumerSecret;
    const sender = (): unknown[] => ['oauth1', realm, consumerKey, secret(), token?.token, token?.secret];
    if (placement === 'query') return sendInQuery(request, pairs, sender, next);
    if (realm !== undefined) pairs.unshift(['realm', realm.replace(/["\\]/g, '\\$&')]);
    const authorization = `OAuth ${pairs.map(([name, value]) => `${name}="${value}"`).join(', ')}`;
    return next(request.withCheckedHeaders({ authorization }), sender);
  }

  /** The request to send, whose body may have been read into memory, and its protocol parameters. */
  async #sign(
    request: HTTPRequest,
    token: OAuth1Token | undefined,
    control: TaskControl | undefined,
    login: ProtocolParameters | undefined,
  ): Promise<[HTTPRequest, Pair[]]> {
    this.assertMaySignFor(request.target);
    const { bodyHash, signsMultipartFields } = this.#options;
    const fields = signsMultipartFields ? multipartFields(request) : [];
    let form: Buffer | undefined;
    let hash: string | undefined;
    // draft-eaton-oauth-bodyhash §4.1.1: neither a form nor a request for a token has a hash.
    if (hasFormBody(request)) {
      if (this.method !== 'PLAINTEXT') request = await withBodyInMemory(request, control);
      form = request.body?.bytes;
    } else if (bodyHash && !login) {
      [request, hash] = await hashBody(request, bodyHash === true ? this.#hash : bodyHash, control);
    }
    const protocol = { ...this.protocolParameters(), oauth_token: token?.token, oauth_body_hash: hash, ...login };
    const pairs = Object.entries(protocol).flatMap(([name, value]): Pair[] =>
      value === undefined ? [] : [[name, percentEncode(value)]],
    );
    const signature = this.#signature(signatureBaseString(request, form, [...fields, ...pairs]), token?.secret);
    return [request, [...pairs, ['oauth_signature', percentEncode(signature)]]];
  }

  get #hash(): string {
    return this.method === 'HMAC-SHA256' ? 'sha256' : 'sha1';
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
    return createHmac(this.#hash, key).update(baseString).digest('base64');
  }
}

/** Providers built on oauthlib take only 20 to 30 letters and digits, unless they are told otherwise. */
function randomNonce(): string {
  return randomBytes(15).toString('hex');
}

function rsaKey(input: SigningOptions['privateKey']): KeyObject {
  if (input === undefined) throw invalidConfig('RSA-SHA1 needs the option "privateKey".');
  const key = readPrivateKey(input);
  if (key?.asymmetricKeyType === 'rsa') return key;
  throw invalidConfig(
    'the option "privateKey" must be an RSA private key in PEM. If it has a passphrase, open it with crypto.createPrivateKey.',
  );
}
