import { onAbort, unlessAborted } from '../../core/async/abort';
import { TaskControl } from '../../core/async/task-control';
import { checkOptions, type Rule } from '../../core/check-options';
import { HTTPSessionError, invalidConfig } from '../../core/http-session-error';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { resolveURL } from '../../core/url/resolve-url';
import { OAuth2Authenticator, optionsOf } from '../../security/oauth2/oauth2-authenticator';
import { scopesOf, type OAuth2AuthenticatorOptions, type TokenFields } from '../../security/oauth2/oauth2-options';
import { ConcealedToken, type OAuth2Token } from '../../security/oauth2/oauth2-token';
import { assertKeepsForm, buildSignInRequest } from '../../security/oauth2/token-request';
import { readTokenResponse } from '../../security/oauth2/token-response';
import { sessionOf, URLSessionManager } from '../session/url-session-manager';

/** The application that the user signs in to. */
export interface Client {
  readonly clientId: string;
  readonly tokenURL: URL;
  readonly scope: string | undefined;
  readonly options: OAuth2AuthenticatorOptions;
}

export function clientOf(oauth: OAuth2Authenticator): Client {
  if (!(oauth instanceof OAuth2Authenticator)) throw invalidConfig('a sign-in needs an OAuth2Authenticator.');
  const options = optionsOf(oauth);
  const { clientId, tokenRequest } = options;
  if (clientId === undefined) throw invalidConfig('a sign-in needs an OAuth2Authenticator with a "clientId".');
  if (typeof tokenRequest === 'object') assertKeepsForm(tokenRequest);
  return { clientId, tokenURL: resolveURL(options.tokenURL), scope: scopesOf(options).join(' ') || undefined, options };
}

export function checkSignInOptions<Options extends object>(
  given: Options,
  rules: Readonly<Record<string, Rule>>,
  ...required: (keyof Options & string)[]
): Options {
  const options = checkOptions(given ?? null, rules);
  const missing = required.find((name) => options[name] === undefined);
  if (missing) throw invalidConfig(`this sign-in needs the option "${missing}".`);
  return options;
}

/** One sign-in under way. */
export interface SignIn {
  /** For whatever waits on the user. `close` ends that at once, but lets a request that has been sent finish. */
  readonly waiting: TaskControl;
  /** Sends `fields` to one of the provider's endpoints, as the client. */
  post(url: URL, fields: TokenFields): Promise<RawResponse>;
  /** Trades a grant for a token, and gives that to the authenticator. */
  redeem(grant: TokenFields): Promise<OAuth2Token>;
}

/** Runs a sign-in as a token request runs: under the manager's network settings, and with none of its credentials. */
export async function runSignIn(
  manager: URLSessionManager,
  oauth: OAuth2Authenticator,
  cancel: AbortSignal | undefined,
  work: (signIn: SignIn) => Promise<OAuth2Token>,
): Promise<OAuth2Token> {
  if (!(manager instanceof URLSessionManager)) throw invalidConfig('a sign-in takes a manager as its first argument.');
  const { tokenURL, options } = clientOf(oauth);
  const { authentication, isClosed } = sessionOf(manager);
  if (isClosed) throw new HTTPSessionError('ERR_CLOSED', 'the manager has been closed.');

  const run = async (send: Next, signal: AbortSignal): Promise<OAuth2Token> => {
    signal.throwIfAborted();
    const waiting = new TaskControl();
    const unlinks = [signal, authentication.closing].map((each) => onAbort(each, () => waiting.abort(each.reason)));
    const post: SignIn['post'] = async (url, fields) =>
      send(await unlessAborted(signal, () => buildSignInRequest(url, options, fields)));
    const redeem: SignIn['redeem'] = async (grant) => {
      const issuedAt = Date.now();
      const issued = await readTokenResponse(await post(tokenURL, grant), options.parseToken, issuedAt, undefined);
      const token = new ConcealedToken({ ...issued, actsFor: 'user', signedIn: true });
      await oauth.setToken(token);
      return token;
    };
    try {
      return await work({ waiting, post, redeem });
    } finally {
      for (const unlink of unlinks) unlink();
      waiting.abort();
    }
  };
  return authentication.runAside(run, cancel);
}

/** Calls the program's callback without waiting, since it may last as long as a browser does. Its failure ends the wait. */
export function tellUser<T>({ waiting }: SignIn, callback: (value: T) => unknown, value: T): void {
  waiting.throwIfAborted();
  waiting.notify(async () => await callback(value), value);
}
