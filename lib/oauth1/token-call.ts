import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import type { Interceptor } from '../../core/interceptor';
import type { OAuth1Token } from '../../security/oauth1/oauth1-token';
import type { ProtocolParameters } from '../../security/oauth1/signer';
import { readTokenResponse } from '../../security/oauth1/token-response';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { isMisdirected } from '../pipeline/redirect';
import type { HTTPSessionManager } from '../session/http-session-manager';
import type { TokenCallOptions } from '../session/oauth1-options';
import type { CallOptions } from '../task/call-options';
import type { SessionTask } from '../task/session-task';
import { TASK_KIND, TaskRun, type TaskKind } from '../task/task-run';
import type { OAuth1Account } from './account';

/** What one leg of a login signs with, in place of the access token. */
export interface Leg {
  readonly account: OAuth1Account;
  readonly token?: OAuth1Token;
  readonly protocol: ProtocolParameters;
}

/** Asks a token endpoint for a token, as an ordinary task of the manager. */
export function tokenCall(manager: HTTPSessionManager, call: TokenCallOptions, leg: Leg): SessionTask<OAuth1Token> {
  const { path, method = 'POST', parameters = {}, headers = {}, ...rest } = call;
  const options: CallOptions<OAuth1Token> & { [TASK_KIND]: TaskKind } = {
    ...rest,
    // Some token endpoints take a GET, whose response a cache must not keep or give to the next user.
    headers: { accept: '*/*', 'cache-control': 'no-store', ...checkHeaders(headers) },
    requestSerializer: new HTTPRequestSerializer(),
    responseSerializer: new HTTPResponseSerializer({ acceptableStatusCodes: everyFinalStatus() }),
    [TASK_KIND]: (run) => fetchToken(run, leg),
  };
  const hasParameters = Object.values(parameters).some((value) => value !== undefined);
  return manager.request<OAuth1Token>(method, path, hasParameters ? parameters : undefined, options);
}

/** The leg belongs to the task and not to its request, so it holds however subclasses and interceptors remake that. */
async function fetchToken(run: TaskRun, { account, token, protocol }: Leg): Promise<HTTPResponse> {
  const { runner, environment, settings, serializer, observer, request } = run;
  if (!environment.origins.includes(request.target)) {
    const reason = `nothing is signed for ${request.target.origin}. If it is the provider's, add it to trustedOrigins.`;
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
  }
  const sign: Interceptor = async (each, next) =>
    next(
      environment.origins.includes(each.target) && !isMisdirected(each)
        ? await account.signer.sign(each, token, protocol)
        : each,
    );
  const signing = { ...environment, authentication: { stageFor: () => sign } };
  const response = await new TaskRun(runner, signing, settings, serializer, observer).fetch(request);

  const secrets = [account.settings.consumerSecret, token?.token, token?.secret, protocol.oauth_verifier];
  const issued = readTokenResponse(response as HTTPResponse<Buffer>, secrets);
  return new HTTPResponse(response, issued, response.metrics);
}

function everyFinalStatus(): number[] {
  return Array.from({ length: 800 }, (_, index) => 200 + index);
}
