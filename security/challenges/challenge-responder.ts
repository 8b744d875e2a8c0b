import { isUtf8 } from 'node:buffer';
import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import { basicAuthorization, basicAuthorizationOf } from '../../core/basic-authorization';
import type { HTTPRequest } from '../../core/http-request';
import type { Next } from '../../core/interceptor';
import type { RawResponse } from '../../core/raw-response';
import { percentDecode } from '../../core/url/percent-decode';
import { assertCanResend } from '../assert-can-resend';
import type { Credential, CredentialStorage } from './credential-storage';
import { digestAuthorization, digestStrength } from './digest';
import { parseChallenges, type Challenge } from './parse-challenges';

const MOST_REMEMBERED = 100;

/** A challenge, and how often its nonce has been used. */
interface Answering {
  readonly challenge: Challenge;
  count: number;
}

/** Answers Basic and Digest challenges for one manager. */
export class ChallengeResponder implements Authenticator {
  credential: Credential | undefined;
  storage: CredentialStorage | false = false;
  /** By folder URL. A later request under that folder is answered before it is asked (RFC 7617 §2.2). */
  readonly #accepted = new Map<string, Answering>();

  matches({ target }: HTTPRequest): boolean {
    return this.credential !== undefined || this.storage !== false || target.username !== '' || target.password !== '';
  }

  async authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse> {
    let answering = request.headers.authorization === undefined ? this.#remembered(request.target) : undefined;
    let header = answering && (await this.#answer(answering, request, context));
    for (let answers = 0; ; answers++) {
      const response = await next(header ? request.withHeader('authorization', header) : request);
      if (response.status !== 401) {
        if (header && answers > 0) this.#remember(request.target, answering!);
        return response;
      }
      const challenge = strongest(parseChallenges(response.headers['www-authenticate']));
      // A stale nonce means that the password was right, so it earns one more answer.
      const isStale = challenge?.parameters.get('stale')?.toLowerCase() === 'true';
      if (!challenge || answers > (isStale ? 1 : 0)) return response;
      const refused = header ?? request.headers.authorization ?? basicAuthorizationOf(request.target);
      answering = { challenge, count: 0 };
      header = await this.#answer(answering, request, context);
      if (!header || header === refused) return response;
      assertCanResend(request, response);
      response.discard();
    }
  }

  async #answer(
    answering: Answering,
    request: HTTPRequest,
    context: AuthenticationContext,
  ): Promise<string | undefined> {
    const { challenge } = answering;
    const credential = await this.#credentialFor(request.target, challenge, context);
    if (!credential) return undefined;
    if (challenge.scheme === 'basic') return basicAuthorization(credential.username, credential.password);
    return digestAuthorization(challenge, credential, request, ++answering.count);
  }

  /** The most specific first: the URL's own, then the one stored for the realm, then the manager's. */
  async #credentialFor(
    url: Readonly<URL>,
    { parameters }: Challenge,
    context: AuthenticationContext,
  ): Promise<Credential | undefined> {
    const { origin, username, password } = url;
    if (username || password) return { username: percentDecode(username), password: percentDecode(password) };
    const bytes = Buffer.from(parameters.get('realm') ?? '', 'latin1');
    const realm = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
    const stored = this.storage ? await this.storage.get({ origin, realm }) : undefined;
    return stored ?? (context.isOwnOrigin(url) ? this.credential : undefined);
  }

  #remembered(url: Readonly<URL>): Answering | undefined {
    const address = url.origin + url.pathname;
    const folders = [...this.#accepted.keys()].filter((folder) => address.startsWith(folder));
    return this.#accepted.get(folders.sort((a, b) => b.length - a.length)[0] ?? '');
  }

  #remember({ origin, pathname }: Readonly<URL>, answering: Answering): void {
    this.#accepted.set(origin + pathname.slice(0, pathname.lastIndexOf('/') + 1), answering);
    if (this.#accepted.size > MOST_REMEMBERED) this.#accepted.delete(this.#accepted.keys().next().value!);
  }
}

function strongest(challenges: Challenge[]): Challenge | undefined {
  const digests = challenges.filter((each) => each.scheme === 'digest' && digestStrength(each) > 0);
  return (
    digests.sort((a, b) => digestStrength(b) - digestStrength(a))[0] ??
    challenges.find(({ scheme }) => scheme === 'basic')
  );
}
