import { createHmac } from 'node:crypto';
import { OAuth1SessionManager, type OAuth1SessionOptions } from 'http-session-manager';
import { closing } from '../../support/manager';
import { json, reply, serve, type Handler, type Received } from '../../support/server';

export const CONSUMER = { consumerKey: 'consumer-key', consumerSecret: 'consumer-secret' };
export const ALICE = { token: 'alice-token', secret: 'alice-secret' };
export const BOB = { token: 'bob-token', secret: 'bob-secret' };

export function oauthManager(baseURL: string, options: Partial<OAuth1SessionOptions> = {}) {
  return closing(new OAuth1SessionManager({ baseURL, ...CONSUMER, ...options }));
}

/** The parameters of a request's Authorization header, or else those in its query. */
export function oauthOf({ headers, url = '' }: { headers: { authorization?: string }; url?: string | URL }) {
  const pairs = [...(headers.authorization ?? String(url)).matchAll(/(oauth_\w+)="?([^"&]*)/g)];
  return Object.fromEntries(pairs.map(([, name, value]) => [name, decodeURIComponent(value)]));
}

export function hmac(baseString: string, tokenSecret = '', hash = 'sha1') {
  return createHmac(hash, `${CONSUMER.consumerSecret}&${tokenSecret}`).update(baseString).digest('base64');
}

/** Checks an HMAC-SHA1 signature as a server would. It is right for plain parameters with distinct names. */
export function isSignedWith(request: Received, tokenSecret = '') {
  const url = new URL(request.url, `http://${request.headers.host}`);
  const { oauth_signature, ...protocol } = oauthOf(request);
  const form = request.headers['content-type']?.includes('urlencoded') ? request.text : '';
  const query = [...url.searchParams].filter(([name]) => request.headers.authorization || !name.startsWith('oauth_'));
  const pairs = [...query, ...new URLSearchParams(form), ...Object.entries(protocol)];
  const parameters = pairs.map((pair) => pair.map(encodeURIComponent).join('=')).sort();
  const parts = [request.method, url.origin + url.pathname, parameters.join('&')];
  return oauth_signature === hmac(parts.map(encodeURIComponent).join('&'), tokenSecret);
}

/** Issues `request-1`, `request-2`, … at /initiate, and trades each, with `verifier-N`, for `access-N` at /token. */
export function providerHandler(): Handler {
  let issued = 0;
  return (request, response) => {
    const { oauth_token: token = '', oauth_verifier: verifier } = oauthOf(request);
    const answer = (status, body) => reply(status, { 'content-type': 'text/html' }, body)(request, response);
    const issue = (name, extra) => answer(200, `oauth_token=${name}&oauth_token_secret=${name}-secret&${extra}`);
    const number = token.split('-')[1];
    if (!isSignedWith(request, token && `${token}-secret`)) return answer(401, 'oauth_problem=signature_invalid');
    if (request.url.startsWith('/initiate')) return issue(`request-${++issued}`, 'oauth_callback_confirmed=true');
    if (!request.url.startsWith('/token')) return json({ token })(request, response);
    if (verifier !== `verifier-${number}`) return answer(401, 'oauth_problem=verifier_invalid');
    return issue(`access-${number}`, `user_id=${number}`);
  };
}

export async function setUpProvider(
  options?: Partial<OAuth1SessionOptions>,
  handler: Handler | Handler[] = providerHandler(),
) {
  const server = await serve(handler);
  return { server, requests: server.requests, api: oauthManager(server.url, options) };
}

/** A store with no lock, whose entries a test can see. */
export function openStore(initial: Record<string, string> = {}) {
  const entries = new Map(Object.entries(initial));
  return {
    entries,
    get: async (key) => entries.get(key),
    set: async (key, value): Promise<unknown> => entries.set(key, value),
    delete: async (key): Promise<unknown> => entries.delete(key),
  };
}
