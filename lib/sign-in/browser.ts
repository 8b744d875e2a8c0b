import { once } from 'node:events';
import { createServer, type RequestListener, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { finished } from 'node:stream/promises';
import { aFunction, aSignal, type Rules } from '../../core/check-options';
import { HTTPSessionError, invalidConfig, messageOf, systemCodeOf } from '../../core/http-session-error';
import { tryURL } from '../../core/web-classes';
import type { OAuth2Authenticator } from '../../security/oauth2/oauth2-authenticator';
import type { OAuth2Token } from '../../security/oauth2/oauth2-token';
import type { URLSessionManager } from '../session/url-session-manager';
import { grantIn, hasStateOf, queryOf, START_RULES, startSignIn, type StartSignInOptions } from './authorization-code';
import { checkSignInOptions, runSignIn, tellUser } from './sign-in';

export interface BrowserSignInOptions extends Omit<StartSignInOptions, 'redirectURL'> {
  /**
   * Where to listen: an http URL on `127.0.0.1`, `[::1]` or `localhost`. If it has no port, a free one is chosen.
   * Default: `http://127.0.0.1/callback`.
   */
  redirectURL?: string | URL | undefined;
  /** Opens `url` in the user's browser, or prints it. It is not waited for, but if it fails, so does the sign-in. */
  open: (url: string) => unknown;
  /** Cancels the sign-in, which has no time limit of its own. Default: none. */
  signal?: AbortSignal | undefined;
}

const RULES: Rules<BrowserSignInOptions> = { ...START_RULES, open: aFunction, signal: aSignal };

/** Providers compare a redirect URL as text, so it is taken apart without being normalized. */
const LOOPBACK_URL = /^http:\/\/(localhost|127(?:\.\d{1,3}){3}|\[::1\])(?::(\d+))?([/?][^#]*)?$/i;

/**
 * Signs a user in through their browser, which comes back to a listener on this machine (RFC 8252). It resolves to the
 * token, which `oauth` now uses and has stored.
 *
 * @example await signInWithBrowser(api, oauth, { authorizationURL, open: (url) => console.log(`Visit ${url}`) });
 */
export async function signInWithBrowser(
  manager: URLSessionManager,
  oauth: OAuth2Authenticator,
  options: BrowserSignInOptions,
): Promise<OAuth2Token> {
  const checked = checkSignInOptions(options, RULES, 'authorizationURL', 'open');
  const { redirectURL = 'http://127.0.0.1/callback', open, signal, ...start } = checked;
  const [, host, port = 0, rest = ''] = LOOPBACK_URL.exec(String(redirectURL)) ?? [];
  if (!host || !tryURL(String(redirectURL))) {
    throw invalidConfig(
      'the option "redirectURL" must be http on 127.0.0.1, [::1] or localhost. For any other, use startSignIn and finishSignIn.',
    );
  }
  return runSignIn(manager, oauth, signal, async (signIn) => {
    const listener = new LoopbackListener();
    let page = 'You are signed in. You can close this page.';
    try {
      const bound = await listener.listen(host, Number(port));
      const { url, pending } = startSignIn(oauth, { ...start, redirectURL: `http://${host}:${bound}${rest}` });
      // Any page or program can reach the listener, but only the provider has been told the state.
      const arrival = listener.awaitQuery((query) => hasStateOf(pending, query));
      tellUser(signIn, open, url);
      return await signIn.redeem(grantIn(await signIn.waiting.race(arrival), pending));
    } catch (error) {
      page = `You are not signed in${error instanceof HTTPSessionError ? `: ${error.reason}` : '.'}`;
      throw error;
    } finally {
      await listener.close(page);
    }
  });
}

/** Waits for the browser, and keeps it waiting until there is an outcome to show. */
class LoopbackListener {
  readonly #servers: Server[] = [];
  /** More than one if the user reloads. */
  readonly #held: ServerResponse[] = [];
  #accepts: (query: URLSearchParams) => boolean = () => false;

  /** Resolves to the port. */
  async listen(host: string, port: number): Promise<number> {
    const isName = host.toLowerCase() === 'localhost';
    try {
      port = await this.#bind(isName ? '127.0.0.1' : host.replace(/[[\]]/g, ''), port);
      // A browser may try either address, and another program must not answer on the second.
      if (isName) await this.#bind('::1', port).catch((error: unknown) => lacksIPv6(error) || Promise.reject(error));
      return port;
    } catch (cause) {
      const reason = `could not listen for the browser: ${messageOf(cause)}. Free that port, or change redirectURL.`;
      throw new HTTPSessionError('ERR_NETWORK', reason, { cause });
    }
  }

  /** The first query that `isOurs` accepts. Every other request gets a 404. */
  awaitQuery(isOurs: (query: URLSearchParams) => boolean): Promise<URLSearchParams> {
    return new Promise((resolve) => (this.#accepts = (query) => isOurs(query) && (resolve(query), true)));
  }

  async close(page: string): Promise<void> {
    const closed = this.#servers.map((server) => once(server.close(), 'close'));
    const present = this.#held.filter(({ socket }) => socket?.writable);
    await Promise.allSettled(present.map((response) => finished(show(response, 200, page))));
    // Browsers open spare connections, and send nothing on them.
    for (const server of this.#servers) server.closeAllConnections();
    await Promise.all(closed);
  }

  readonly #onRequest: RequestListener = ({ method, url = '' }, response) => {
    if (method === 'GET' && this.#accepts(queryOf(url))) this.#held.push(response);
    else show(response, 404, 'This is not the sign-in that the program is waiting for.');
  };

  async #bind(host: string, port: number): Promise<number> {
    // Without `exclusive`, a cluster's workers would share the port and take each other's users.
    const server = createServer(this.#onRequest).listen({ host, port, exclusive: true });
    await once(server, 'listening');
    // A later error is about one connection that could not be accepted, and the browser will try again.
    this.#servers.push(server.on('error', () => {}));
    return (server.address() as AddressInfo).port;
  }
}

function lacksIPv6(error: unknown): boolean {
  return ['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(systemCodeOf(error) ?? '');
}

/** As plain text, so that nothing in a provider's reason can act as markup. */
function show(response: ServerResponse, status: number, text: string): ServerResponse {
  const type = { 'Content-Type': 'text/plain; charset=utf-8', 'X-Content-Type-Options': 'nosniff' };
  return response.writeHead(status, { ...type, 'Cache-Control': 'no-store', Connection: 'close' }).end(`${text}\n`);
}
