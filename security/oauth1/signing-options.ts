import type { KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { aFunction, aString, oneOf, rule, type Rules } from '../../core/check-options';
import { someText } from './oauth1-token';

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
