import { types } from 'node:util';
import { anObject, checkOptions, rule, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { printAsJSON, REDACTED } from '../../core/redaction';

/** An OAuth 2 token. It needs `accessToken`, `refreshToken` or both. */
export interface OAuth2Token {
  /** Default: none, so the first call redeems `refreshToken`. */
  readonly accessToken?: string | undefined;
  /** Default: none. */
  readonly refreshToken?: string | undefined;
  /** A Date, or milliseconds since 1970. Default: unknown, so the token is used until it gets a 401. */
  readonly expiresAt?: Date | number | undefined;
}

/** A token's own values, with its times in milliseconds since 1970. */
export interface TokenValues extends OAuth2Token {
  readonly expiresAt?: number | undefined;
  /** When it was asked for, which gives its lifetime. */
  readonly issuedAt?: number | undefined;
}

/** A token and its state. */
export interface HeldToken extends TokenValues {
  /** A token that the program supplied is taken for a user's, and so is every token that descends from it. */
  readonly actsFor: 'user' | 'client';
  /** Set if it descends from a sign-in. The client's own token then never takes its place. */
  readonly signedIn?: true | undefined;
  /** Set once the provider has refused the refresh token for good. The access token may still work. */
  revoked?: Refusal | undefined;
}

export type IssuedToken = HeldToken & { readonly accessToken: string };

/** What the token endpoint answered, with no secret in it. */
export interface Refusal {
  readonly status: number;
  readonly data: Readonly<Record<string, string>>;
}

const LATEST_DATE = 8.64e15;

/** Whether `value` fits the grammar of tokens (RFC 6749 §A.12, §A.17), and so fits in a header. */
export function isTokenText(value: unknown): value is string {
  return typeof value === 'string' && /^[\x20-\x7e]+$/.test(value);
}

export function isTime(value: unknown): value is number {
  return typeof value === 'number' && Math.abs(value) <= LATEST_DATE;
}

const someTokenText = rule('printable ASCII, not empty and with no line break', isTokenText);
const TOKEN_RULES: Rules<OAuth2Token> = {
  accessToken: someTokenText,
  refreshToken: someTokenText,
  expiresAt: rule('a Date, or milliseconds (not seconds) since 1970', (value) =>
    types.isDate(value) ? isTime(value.getTime()) : isTime(value) && !(value >= 1e9 && value < 1e11),
  ),
};

/** Checks a token that the program gave, and copies it. */
export function checkToken(token: OAuth2Token): TokenValues {
  if (anObject.test(token)) {
    checkOptions(token, TOKEN_RULES, 'ERR_INVALID_CONFIG', 'token.');
    const { accessToken, refreshToken, expiresAt } = token;
    if (accessToken ?? refreshToken) return { accessToken, refreshToken, expiresAt: expiresAt?.valueOf() };
  }
  throw invalidConfig('a token must be an object with an accessToken or a refreshToken.');
}

/** A token for the program to read. Printing it shows no secret. */
export class ConcealedToken implements OAuth2Token {
  readonly #token: HeldToken;

  constructor(token: HeldToken) {
    this.#token = token;
  }

  /** A token that the program gave, as one to hold. What came from a sign-in stays known as such. */
  static supplied(token: OAuth2Token): HeldToken {
    const values = checkToken(token);
    const { signedIn, issuedAt }: Partial<HeldToken> = #token in token ? token.#token : {};
    return { ...values, actsFor: 'user', ...(signedIn && { signedIn, issuedAt }) };
  }

  get accessToken(): string | undefined {
    return this.#token.accessToken;
  }

  get refreshToken(): string | undefined {
    return this.#token.refreshToken;
  }

  get expiresAt(): Date | undefined {
    return this.#token.expiresAt === undefined ? undefined : new Date(this.#token.expiresAt);
  }

  toJSON(): Record<string, unknown> {
    const { accessToken, refreshToken, expiresAt } = this;
    return { accessToken: accessToken && REDACTED, refreshToken: refreshToken && REDACTED, expiresAt };
  }
}

printAsJSON(ConcealedToken);
