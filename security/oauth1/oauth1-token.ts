import { types } from 'node:util';
import { aString, checkOptions, isRecord, rule, someText, type Rule, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { printAsJSON, REDACTED } from '../../core/redaction';
import { formFields, reasonInFields, type Fields } from './provider-fields';

export interface OAuth1TokenInit {
  /** The value of `oauth_token`. */
  token: string;
  /** Default: none, as in a callback URL. An access token must have one, even if it is empty. */
  secret?: string | undefined;
  /** What the provider gave the user for approving a request token. Default: none. */
  verifier?: string | undefined;
  /** A date, or milliseconds since 1970. Default: it does not expire. */
  expiresAt?: Date | number | undefined;
  /** The provider's other fields, such as `user_id`. Default: none. */
  extra?: Readonly<Record<string, string>> | undefined;
}

/** @internal */
export const TOKEN_RULES: Rules<OAuth1TokenInit> = {
  token: someText,
  secret: aString,
  verifier: aString,
  expiresAt: rule('a Date, or milliseconds since 1970', isTime),
  extra: rule('an object of strings', (value) => isRecord(value) && Object.values(value).every(aString.test)),
};

/** @internal */
export const anAccessToken: Rule = {
  expected: 'an OAuth1Token or an object, with a token and its secret',
  test: (value) => isRecord(value) && someText.test(value.token) && aString.test(value.secret),
  fields: TOKEN_RULES,
};

/**
 * A request token or an access token. It is immutable. Printing it, or `JSON.stringify`, shows none of its values, so
 * to keep one yourself, read `token` and `secret`.
 */
export class OAuth1Token {
  readonly #token: string;
  readonly #secret: string | undefined;
  readonly #verifier: string | undefined;
  readonly #expiresAt: number | undefined;
  readonly #extra: Readonly<Record<string, string>>;

  constructor(init: OAuth1TokenInit) {
    checkOptions(init ?? null, TOKEN_RULES);
    checkOptions({ token: init.token ?? null }, TOKEN_RULES);
    this.#token = init.token;
    this.#secret = init.secret;
    this.#verifier = init.verifier;
    this.#expiresAt = init.expiresAt?.valueOf();
    this.#extra = Object.freeze({ ...init.extra });
  }

  /** Reads `oauth_token=…&oauth_token_secret=…`. Throws `ERR_AUTH`, with the provider's reason, if it has no token. */
  static fromQueryString(query: string | URLSearchParams): OAuth1Token {
    const fields = formFields(String(query));
    const token = OAuth1Token.fromFields(fields);
    if (token) return token;
    const reason = reasonInFields(fields);
    const problem = reason ? `the provider refused the login: ${reason}` : 'the query has no oauth_token';
    throw new HTTPSessionError('ERR_AUTH', `${problem}. Start again with fetchRequestToken.`);
  }

  /** Reads the URL that the provider sent the user back to. It may have any scheme, or be just a path and query. */
  static fromCallbackURL(url: string | URL): OAuth1Token {
    return OAuth1Token.fromQueryString(/^[^?#]*\?([^#]*)/.exec(String(url))?.[1] ?? '');
  }

  /** @internal Undefined if the fields hold no token, or a refusal, which some providers send along with the token. */
  static fromFields(fields: Fields): OAuth1Token | undefined {
    const { oauth_token: token, oauth_token_secret: secret, oauth_verifier: verifier, ...extra } = fields;
    if (!token || extra.oauth_problem) return undefined;
    // RFC 5849 has no expiry. These are the two names in use, both in seconds; 0 means never.
    const seconds = Number(extra.oauth_expires_in ?? extra.oauth_token_duration);
    const end = Date.now() + seconds * 1000;
    return new OAuth1Token({ token, secret, verifier, extra, expiresAt: seconds > 0 && isTime(end) ? end : undefined });
  }

  get token(): string {
    return this.#token;
  }

  get secret(): string | undefined {
    return this.#secret;
  }

  get verifier(): string | undefined {
    return this.#verifier;
  }

  /** From `oauth_expires_in` or `oauth_token_duration`. */
  get expiresAt(): Date | undefined {
    return this.#expiresAt === undefined ? undefined : new Date(this.#expiresAt);
  }

  get isExpired(): boolean {
    return this.#expiresAt !== undefined && this.#expiresAt <= Date.now();
  }

  /** Every field that came with it but the token, its secret and the verifier. */
  get extra(): Readonly<Record<string, string>> {
    return this.#extra;
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return {
      hasSecret: this.#secret !== undefined,
      hasVerifier: this.#verifier !== undefined,
      expiresAt: this.expiresAt?.toISOString(),
      extra: Object.fromEntries(Object.keys(this.#extra).map((name) => [name, REDACTED])),
    };
  }
}

printAsJSON(OAuth1Token);

function isTime(value: unknown): boolean {
  return (typeof value === 'number' || types.isDate(value)) && !Number.isNaN(new Date(value).getTime());
}
