import { isUtf8 } from 'node:buffer';
import type { AuthenticationContext, Authenticator, NextAs } from '../../core/authenticator';
import { basicAuthorization, basicAuthorizationOf, credentialInURL, type Credential } from '../../core/http/credential';
import { parseParameters } from '../../core/http/header-parameters';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { LRU } from '../../core/lru';
import { assertCanResend } from '../assert-can-resend';
import type { CredentialStorage } from './credential-storage';
import { digestAuthorization, digestStrength } from './digest';

const MOST_REMEMBERED = 100;

/** An Authorization header, and whose it is. */
interface Answer {
  readonly header: string;
  readonly credential: Credential;
}

/** Answers Basic and Digest challenges for one manager. */
export class ChallengeResponder implements Authenticator {
  credential: Credential | undefined;
  storage: CredentialStorage | false = false;
  /** By folder URL. A later request under that folder is answered before it is asked (RFC 7617 §2.2). */
  readonly #accepted = new LRU<Challenge>(MOST_REMEMBERED);
  /** How often each Digest nonce has been used, by origin and nonce. A server may give one to many challenges. */
  readonly #nonceCounts = new LRU<number>(MOST_REMEMBERED);

  matches({ target }: HTTPRequest): boolean {
    return this.credential !== undefined || this.storage !== false || target.username !== '' || target.password !== '';
  }

  async authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse> {
    // The caller set its own credential. To answer a 401 with another would change whom the call acts for.
    if (request.headers.authorization !== undefined) return next(request);
    let answering = this.#remembered(request.target);
    let answer = answering && (await this.#answer(answering, request, context));
    for (let answers = 0; ; answers++) {
      const response = await (answer
        ? send(request.withHeader('Authorization', answer.header), answer.credential, next)
        : send(request, this.#expectedCredential(request, context), next));
      if (response.status !== 401) {
        if (answer && answers > 0) this.#remember(request.target, answering!);
        return response;
      }
      const challenge = strongest(parseChallenges(response.headers['www-authenticate']));
      // A stale nonce means that the password was right, so it earns one more answer.
      const isStale = challenge?.parameters.get('stale')?.toLowerCase() === 'true';
      if (!challenge || answers > (isStale ? 1 : 0)) return response;
      const refused = answer?.header ?? basicAuthorizationOf(request.target);
      answering = challenge;
      answer = await this.#answer(answering, request, context);
      if (!answer || answer.header === refused) return response;
      assertCanResend(request, response);
      response.discard();
    }
  }

  async #answer(
    challenge: Challenge,
    request: HTTPRequest,
    context: AuthenticationContext,
  ): Promise<Answer | undefined> {
    const credential = await this.#credentialFor(request.target, challenge, context);
    if (!credential) return undefined;
    const header =
      challenge.scheme === 'basic'
        ? basicAuthorization(credential.username, credential.password)
        : digestAuthorization(challenge, credential, request, this.#countUse(request.target, challenge));
    return { header, credential };
  }

  /** The credential that would answer any challenge, so that the cache can be asked before the server has made one. */
  #expectedCredential({ target }: HTTPRequest, context: AuthenticationContext): Credential | undefined {
    return credentialInURL(target) ?? (!this.storage && context.isOwnOrigin(target) ? this.credential : undefined);
  }

  /** The most specific first: the URL's own, then the one stored for the realm, then the manager's. */
  async #credentialFor(
    url: Readonly<URL>,
    { parameters }: Challenge,
    context: AuthenticationContext,
  ): Promise<Credential | undefined> {
    const own = credentialInURL(url);
    if (own) return own;
    const bytes = Buffer.from(parameters.get('realm') ?? '', 'latin1');
    const realm = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
    const stored = this.storage ? await this.storage.get({ origin: url.origin, realm }) : undefined;
    return stored ?? (context.isOwnOrigin(url) ? this.credential : undefined);
  }

  #remembered(url: Readonly<URL>): Challenge | undefined {
    const address = url.origin + url.pathname;
    const folders = [...this.#accepted.entries.keys()].filter((folder) => address.startsWith(folder));
    return this.#accepted.get(folders.sort((a, b) => b.length - a.length)[0] ?? '');
  }

  #remember({ origin, pathname }: Readonly<URL>, challenge: Challenge): void {
    this.#accepted.set(origin + pathname.slice(0, pathname.lastIndexOf('/') + 1), challenge);
  }

  #countUse({ origin }: Readonly<URL>, { parameters }: Challenge): number {
    const key = `${origin} ${parameters.get('nonce')}`;
    const count = (this.#nonceCounts.get(key) ?? 0) + 1;
    this.#nonceCounts.set(key, count);
    return count;
  }
}

function send(request: HTTPRequest, credential: Credential | undefined, next: NextAs): Promise<RawResponse> {
  return next(request, credential && (() => ['password', credential.username, credential.password]));
}

function strongest(challenges: Challenge[]): Challenge | undefined {
  const digests = challenges.filter((each) => each.scheme === 'digest' && digestStrength(each) > 0);
  return (
    digests.sort((a, b) => digestStrength(b) - digestStrength(a))[0] ??
    challenges.find(({ scheme }) => scheme === 'basic')
  );
}

/** One challenge of a WWW-Authenticate header. The scheme and the parameters' names are in lower case. */
export interface Challenge {
  readonly scheme: string;
  readonly parameters: ReadonlyMap<string, string>;
}

/** Reads RFC 9110 §11.6.1, where commas separate both the challenges and their parameters. */
export function parseChallenges(header = ''): Challenge[] {
  const challenges: { scheme: string; parameters: Map<string, string> }[] = [];
  for (const { name, value } of parseParameters('www-authenticate', header)) {
    // A token68, as in "Negotiate abc==", reads as a scheme or a parameter that nobody asks for.
    if (value === undefined) challenges.push({ scheme: name, parameters: new Map() });
    else challenges.at(-1)?.parameters.set(name, value);
  }
  return challenges;
}
