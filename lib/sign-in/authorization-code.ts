import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { anything, aSignal, aURL, isRecord, someText, type Rules } from '../../core/check-options';
import { HTTPSessionError, invalidConfig } from '../../core/http-session-error';
import { bareURL } from '../../core/redaction';
import { resolveURL } from '../../core/url/resolve-url';
import { tryURL } from '../../core/web-classes';
import type { OAuth2Authenticator } from '../../security/oauth2/oauth2-authenticator';
import type { TokenFields } from '../../security/oauth2/oauth2-options';
import type { OAuth2Token } from '../../security/oauth2/oauth2-token';
import { withoutSecrets } from '../../security/without-secrets';
import type { URLSessionManager } from '../session/url-session-manager';
import { checkSignInOptions, clientOf, runSignIn } from './sign-in';

export interface StartSignInOptions {
  /** The provider's authorization endpoint. Put any parameters of its own, such as `prompt`, in the query. */
  authorizationURL: string | URL;
  /** Where the provider sends the user back to, exactly as it is registered. */
  redirectURL: string | URL;
  /**
   * The `iss` that must come back with the user (RFC 9207). Default: none need come, and one that does must be on the
   * origin of `authorizationURL` or `tokenURL`.
   */
  issuer?: string | undefined;
}

/** A sign-in between its two steps, as plain JSON. It is a secret: keep it in the session of the user who started it. */
export interface PendingSignIn {
  readonly version: 1;
  readonly state: string;
  readonly codeVerifier: string;
  readonly redirectURL: string;
  readonly clientId: string;
  readonly tokenURL: string;
  readonly authorizationOrigin: string;
  readonly issuer?: string;
}

export interface FinishSignInOptions {
  /** What `startSignIn` gave for this user. If their session has none, the sign-in fails with `ERR_AUTH`. */
  pending: PendingSignIn | null | undefined;
  /** The URL that the user came back to, or just its path and query. */
  callbackURL: string | URL;
  /** Cancels the request for the token. Default: none. */
  signal?: AbortSignal | undefined;
}

/** @internal */
export const START_RULES: Rules<StartSignInOptions> = { authorizationURL: aURL, redirectURL: aURL, issuer: someText };
const FINISH_RULES: Rules<FinishSignInOptions> = { pending: anything, callbackURL: aURL, signal: aSignal };
const PENDING_TEXTS = ['state', 'codeVerifier', 'redirectURL', 'clientId', 'tokenURL', 'authorizationOrigin'] as const;
const LONGEST_REASON = 300;

const sha256 = (text: string): Buffer => createHash('sha256').update(text).digest();
const randomText = (): string => randomBytes(32).toString('base64url');

/**
 * Starts a sign-in by authorization code, with PKCE (RFC 7636). It sends nothing. Send the user to `url`, and keep
 * `pending` for `finishSignIn`.
 */
export function startSignIn(
  oauth: OAuth2Authenticator,
  options: StartSignInOptions,
): { url: string; pending: PendingSignIn } {
  const { clientId, tokenURL, scope } = clientOf(oauth);
  options = checkSignInOptions(options, START_RULES, 'authorizationURL', 'redirectURL');
  const url = resolveURL(options.authorizationURL, undefined, 'ERR_INVALID_CONFIG');
  const [redirectURL, state, codeVerifier] = [String(options.redirectURL), randomText(), randomText()];
  if (!tryURL(redirectURL) || redirectURL.includes('#')) {
    throw invalidConfig('the option "redirectURL" must be an absolute URL with no fragment.');
  }
  const added = new URLSearchParams({
    response_type: 'code',
    client_id: clientId,
    redirect_uri: redirectURL,
    state,
    code_challenge: sha256(codeVerifier).toString('base64url'),
    code_challenge_method: 'S256',
    ...(scope && { scope }),
  });
  for (const [name, value] of url.searchParams) {
    if (name === 'scope' || added.get(name) === value) added.delete(name);
    else if (added.has(name)) throw invalidConfig(`"authorizationURL" cannot set ${name}, which the sign-in chooses.`);
  }
  url.search = [url.search.slice(1), added.toString().replaceAll('+', '%20')].filter(Boolean).join('&');
  const { issuer } = options;
  const provider = { tokenURL: bareURL(tokenURL), authorizationOrigin: url.origin, ...(issuer && { issuer }) };
  return { url: url.href, pending: { version: 1, state, codeVerifier, redirectURL, clientId, ...provider } };
}

/**
 * Finishes what `startSignIn` began, in any process. It resolves to the token, which `oauth` now uses and has stored.
 *
 * If the callback URL reports a refusal, the provider's `error` is in the `cause` of the `ERR_AUTH`.
 */
export async function finishSignIn(
  manager: URLSessionManager,
  oauth: OAuth2Authenticator,
  options: FinishSignInOptions,
): Promise<OAuth2Token> {
  const { clientId, tokenURL } = clientOf(oauth);
  const { pending, callbackURL, signal } = checkSignInOptions(options, FINISH_RULES, 'callbackURL');
  if (pending == null) throw refused('no sign-in is under way for this user');
  if (!isRecord(pending) || pending.version !== 1 || !PENDING_TEXTS.every((name) => someText.test(pending[name]))) {
    throw invalidConfig('the option "pending" must be the object that startSignIn gave, unchanged.');
  }
  // Otherwise one provider's code, and the verifier that unlocks it, would be sent to another.
  if (pending.clientId !== clientId || pending.tokenURL !== bareURL(tokenURL)) {
    throw refused('this sign-in was started for another provider or client');
  }
  const grant = grantIn(queryOf(String(callbackURL)), pending);
  return runSignIn(manager, oauth, signal, (signIn) => signIn.redeem(grant));
}

/** @internal */
export function queryOf(url: string): URLSearchParams {
  return new URLSearchParams(/^[^?#]*\?([^#]*)/.exec(url)?.[1]);
}

/** @internal */
export function hasStateOf({ state }: PendingSignIn, query: URLSearchParams): boolean {
  return timingSafeEqual(sha256(query.get('state') ?? ''), sha256(state));
}

/** @internal Checks what the user came back with (RFC 6749 §4.1.2), and gives the fields that trade it for a token. */
export function grantIn(query: URLSearchParams, pending: PendingSignIn): TokenFields {
  const repeated = ['state', 'iss', 'code'].find((name) => query.getAll(name).length > 1);
  if (repeated) throw refused(`the callback has more than one ${repeated}`);
  if (!hasStateOf(pending, query)) throw refused("the callback's state is not that of this sign-in");
  const code = query.get('code');
  const quoted = (name: string): string =>
    withoutSecrets(query.get(name) ?? '', [code, pending.state]).slice(0, LONGEST_REASON);
  // Before any error is believed, since it too may be another provider's (RFC 9207 §2.4).
  if (!isIssuer(query.get('iss'), pending)) {
    const found = query.has('iss') ? `the issuer ${JSON.stringify(quoted('iss'))}` : 'no issuer';
    const wanted = pending.issuer ?? `one at ${pending.authorizationOrigin}`;
    const advice = pending.issuer
      ? 'Check the option "issuer"'
      : 'If it is your provider\'s, set the option "issuer" to it';
    throw new HTTPSessionError('ERR_AUTH', `the callback names ${found}, not ${wanted}. ${advice}.`);
  }
  if (query.has('error')) {
    const cause = { error: quoted('error'), error_description: quoted('error_description') };
    const reason = Object.values(cause).filter(Boolean).join(': ');
    throw new HTTPSessionError('ERR_AUTH', `the provider refused the sign-in (${reason}).`, { cause });
  }
  if (!code) throw refused('the callback has no code');
  const { redirectURL, codeVerifier } = pending;
  return { grant_type: 'authorization_code', code, redirect_uri: redirectURL, code_verifier: codeVerifier };
}

function isIssuer(named: string | null, { issuer, authorizationOrigin, tokenURL }: PendingSignIn): boolean {
  if (issuer !== undefined) return named === issuer;
  return named === null || [authorizationOrigin, tryURL(tokenURL)?.origin].includes(tryURL(named)?.origin ?? '');
}

function refused(why: string): HTTPSessionError {
  return new HTTPSessionError('ERR_AUTH', `${why}. Start the sign-in again.`);
}
