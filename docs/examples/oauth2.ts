// Twenty calls meet a revoked token, and share one token request.
import { HTTPSessionManager, OAuth2Authenticator } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let issued = 0;
  let valid: string | undefined;
  await using server = await serve(({ url, headers }, response) => {
    if (url !== '/token') return sendJSON(response, headers.authorization === `Bearer ${valid}` ? 200 : 401, {});
    valid = `token-${++issued}`;
    sendJSON(response, 200, { access_token: valid, token_type: 'Bearer', expires_in: 3600 });
  });

  const oauth = new OAuth2Authenticator({ tokenURL: `${server.url}/token`, clientId: 'app', clientSecret: 'example' });
  await using api = new HTTPSessionManager({ baseURL: server.url, authenticators: [oauth] });

  await api.get('albums');
  console.log(`1 call succeeded. Tokens issued: ${issued}`);

  valid = undefined;
  const replies = await Promise.all(Array.from({ length: 20 }, () => api.get('albums')));
  console.log(`The token was revoked, and ${replies.length} calls succeeded. Tokens issued: ${issued}`);
  console.log(await oauth.getToken());
}

void main();
