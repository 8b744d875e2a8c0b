import type { Authenticator } from '../../core/authenticator';
import { aBoolean, aString, aURL, isRecord, rule, someText, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { mergeHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import { TOKEN_RULES, type OAuth1Token, type OAuth1TokenInit } from '../../security/oauth1/oauth1-token';
import type { ProtocolParameters } from '../../security/oauth1/signer';
import { readTokenResponse } from '../../security/oauth1/token-response';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { Hop } from '../pipeline/hop';
import { CALL_RULES, type CallOptions, type SpecialCall } from '../task/call-options';
import { fetchResponse } from '../task/read-response';
import type { Task } from '../task/task';
import type { OAuth1Account } from './account';

/**
 * What the two token requests have in common.
 *
 * They go through `buildRequest`, `dataTask`, the queue and the interceptors. Whatever the manager's serializers are,
 * they send a form and read a form or JSON. `signal` and `timeout` do not cover a wait for the store.
 */
export interface TokenCallOptions extends Pick<CallOptions, 'headers' | 'signal' | 'timeout' | 'retry'> {
  /** The token endpoint. If it is on another origin than the base URL, list that one in `trustedOrigins`. */
  path: string | URL;
  /** Default: `POST`. */
  method?: string | undefined;
  /** The provider's own parameters, sent as a form, or for a GET in the URL. Default: none. */
  parameters?: Readonly<Record<string, unknown>> | undefined;
}

export interface OAuth1RequestTokenOptions extends TokenCallOptions {
  /** Where the provider sends the user back to. Default: `'oob'`, which has it show the verifier to the user. */
  callbackURL?: string | URL | undefined;
  /** Sent as the parameter `scope`. Default: none. */
  scope?: string | undefined;
}

export interface OAuth1AccessTokenOptions extends TokenCallOptions {
  /** From `OAuth1Token.fromCallbackURL` or `fetchRequestToken`. If it has no secret, that is found in the store. */
  requestToken: OAuth1TokenInit;
  /** Default: the request token's. */
  verifier?: string | undefined;
  /** `false` returns the access token without making it this manager's, for a server of many users. Default: true. */
  save?: boolean | undefined;
}

const { headers, signal, timeout, retry } = CALL_RULES;
const TOKEN_CALL_RULES = {
  path: aURL,
  method: aString,
  parameters: rule('a plain object', isRecord),
  headers,
  signal,
  timeout,
  retry,
};

/** @internal */
export const REQUEST_TOKEN_RULES: Rules<OAuth1RequestTokenOptions> = {
  ...TOKEN_CALL_RULES,
  callbackURL: aURL,
  scope: aString,
};

/** @internal */
export const ACCESS_TOKEN_RULES: Rules<OAuth1AccessTokenOptions> = {
  ...TOKEN_CALL_RULES,
  requestToken: {
    expected: 'an OAuth1Token, such as OAuth1Token.fromCallbackURL gives, or an object with a token',
    test: (value) => isRecord(value) && someText.test(value.token),
    fields: TOKEN_RULES,
  },
  verifier: aString,
  save: aBoolean,
};

/** What one leg of a login signs with, in place of the access token. */
export interface Leg {
  readonly account: OAuth1Account;
  readonly token?: OAuth1Token;
  readonly protocol: ProtocolParameters;
}

/** The call that asks a token endpoint for a token. */
export function tokenCall(call: Omit<TokenCallOptions, 'path'>, leg: Leg): SpecialCall<OAuth1Token> {
  const { method = 'POST', parameters = {}, headers = {}, ...rest } = call;
  return {
    method,
    parameters: Object.values(parameters).some((value) => value !== undefined) ? parameters : undefined,
    options: {
      ...rest,
      // Some token endpoints take a GET, whose response a cache must not keep or give to the next user.
      headers: mergeHeaders([{ Accept: '*/*', 'Cache-Control': 'no-store' }, headers]),
      requestSerializer: new HTTPRequestSerializer(),
      decompress: true,
    },
    kind: (task, hop) => fetchToken(task, hop, leg),
  };
}

/** Signs with `leg` at the last moment, so that a subclass or an interceptor cannot lose it by remaking the request. */
async function fetchToken(task: Task, hop: Hop, { account, token, protocol }: Leg): Promise<HTTPResponse<OAuth1Token>> {
  if (hop.trust !== 'own') {
    const reason = `nothing is signed for ${hop.request.target.origin}. If it is the provider's, add it to trustedOrigins.`;
    throw invalidConfig(reason);
  }
  const signer: Authenticator = {
    matches: (request, context) => account.matches(request, context),
    authenticate: (request, next) => account.signer.send(request, token, next, task.control, protocol),
  };
  const everyFinalStatus = Array.from({ length: 800 }, (_, index) => 200 + index);
  const serializer = new HTTPResponseSerializer({ acceptableStatusCodes: everyFinalStatus });
  const response = await fetchResponse(task, { ...hop, cacheMode: 'no-store' }, serializer, signer);

  const secrets = [account.settings.consumerSecret, token?.token, token?.secret, protocol.oauth_verifier];
  const issued = readTokenResponse(response as HTTPResponse<Buffer>, secrets);
  return new HTTPResponse(response, issued, response.metrics);
}
