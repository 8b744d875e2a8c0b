import type { Authenticator } from '../../core/authenticator';
import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import type { OAuth1Token } from '../../security/oauth1/oauth1-token';
import type { ProtocolParameters } from '../../security/oauth1/signer';
import { readTokenResponse } from '../../security/oauth1/token-response';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { Hop } from '../pipeline/hop';
import type { TokenCallOptions } from '../session/oauth1-options';
import type { CallOptions } from '../task/call-options';
import { fetchResponse } from '../task/read-response';
import type { SessionTask } from '../task/session-task';
import type { Task, TaskKind } from '../task/task';
import type { OAuth1Account } from './account';

/** What one leg of a login signs with, in place of the access token. */
export interface Leg {
  readonly account: OAuth1Account;
  readonly token?: OAuth1Token;
  readonly protocol: ProtocolParameters;
}

/** Starts a call of a manager's, as a task of this kind. */
export type StartCall = <T>(
  kind: TaskKind<T>,
  ...call: [method: string, path: string | URL, parameters: RequestParameters, options: CallOptions]
) => SessionTask<T>;

/** Asks a token endpoint for a token, as an ordinary task of the manager. */
export function tokenCall(start: StartCall, call: TokenCallOptions, leg: Leg): SessionTask<OAuth1Token> {
  const { path, method = 'POST', parameters = {}, headers = {}, ...rest } = call;
  const options: CallOptions = {
    ...rest,
    // Some token endpoints take a GET, whose response a cache must not keep or give to the next user.
    headers: { accept: '*/*', 'cache-control': 'no-store', ...checkHeaders(headers) },
    requestSerializer: new HTTPRequestSerializer(),
  };
  const hasParameters = Object.values(parameters).some((value) => value !== undefined);
  return start(
    (task, hop) => fetchToken(task, hop, leg),
    method,
    path,
    hasParameters ? parameters : undefined,
    options,
  );
}

/** The leg belongs to the task and not to its request, so it holds however subclasses and interceptors remake that. */
async function fetchToken(task: Task, hop: Hop, { account, token, protocol }: Leg): Promise<HTTPResponse<OAuth1Token>> {
  if (hop.trust !== 'own') {
    const reason = `nothing is signed for ${hop.request.target.origin}. If it is the provider's, add it to trustedOrigins.`;
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
  }
  const signer: Authenticator = {
    matches: (request, context) => account.matches(request, context),
    authenticate: async (request, next) => next(await account.signer.sign(request, token, protocol)),
  };
  const serializer = new HTTPResponseSerializer({ acceptableStatusCodes: everyFinalStatus() });
  const response = await fetchResponse(task, { ...hop, cacheMode: 'no-store' }, serializer, signer);

  const secrets = [account.settings.consumerSecret, token?.token, token?.secret, protocol.oauth_verifier];
  const issued = readTokenResponse(response as HTTPResponse<Buffer>, secrets);
  return new HTTPResponse(response, issued, response.metrics);
}

function everyFinalStatus(): number[] {
  return Array.from({ length: 800 }, (_, index) => 200 + index);
}
