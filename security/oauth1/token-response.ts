import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPResponse, statusLine } from '../../core/http/http-response';
import { parseChallenges } from '../challenges/challenge-responder';
import { OAuth1Token } from './oauth1-token';
import { reasonInFields, reasonInText, responseFields } from './provider-fields';

/** The token in a token endpoint's response, or `ERR_AUTH`. `secrets` are kept out of the message. */
export function readTokenResponse(
  response: HTTPResponse<Buffer>,
  secrets: readonly (string | undefined)[],
): OAuth1Token {
  const fail = (reason: string): never => {
    // The body is left out, since even a garbled one may hold a token's secret.
    const withoutBody = new HTTPResponse(response, undefined, response.metrics);
    throw new HTTPSessionError('ERR_AUTH', reason, { response: withoutBody });
  };
  const text = response.data.toString();
  const fields = responseFields(text);
  const query = response.request.target.searchParams.values();
  const hidden = [...secrets, ...query, fields.oauth_token, fields.oauth_token_secret].flatMap(
    (secret) => secret || [],
  );

  if (response.status >= 300) {
    const challenge = parseChallenges(response.headers['www-authenticate']).find(({ scheme }) => scheme === 'oauth');
    const reason =
      reasonInFields({ ...Object.fromEntries(challenge?.parameters ?? []), ...fields }, hidden) ??
      reasonInText(text, hidden);
    return fail(
      `the provider refused the token request with ${statusLine(response)}${reason ? `: ${reason}` : ''}. ` +
        "Check the path, the consumer's key and secret, and this machine's clock, then start the login again.",
    );
  }

  const token = OAuth1Token.fromFields(fields);
  if (token?.secret === undefined) {
    const reason = reasonInFields(fields, hidden);
    if (reason) return fail(`the provider refused the token request: ${reason}. Start the login again.`);
    const missing = token ? 'oauth_token_secret' : 'oauth_token';
    return fail(`the response has no ${missing}. Check that the path and method are those of the token endpoint.`);
  }
  // RFC 5849 §2.1 requires the field, but providers leave it out, and the verifier is demanded either way.
  if (fields.oauth_callback_confirmed?.toLowerCase() === 'false') {
    return fail('the provider did not confirm the callback. Check that callbackURL is registered with it.');
  }
  return token;
}
