// The three-legged OAuth 1 login, against a stand-in provider that hands out tokens and checks no signatures.
import { OAuth1SessionManager, OAuth1Token } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  await using provider = await serve(({ url, headers }, response) => {
    if (url === '/oauth/request_token') {
      response.end('oauth_token=request&oauth_token_secret=one&oauth_callback_confirmed=true');
    } else if (url === '/oauth/access_token') {
      response.end('oauth_token=access&oauth_token_secret=two&user_id=42');
    } else {
      sendJSON(response, 200, { signedWith: /oauth_token="(\w+)"/.exec(headers.authorization ?? '')?.[1] });
    }
  });
  await using api = new OAuth1SessionManager({ baseURL: provider.url, consumerKey: 'key', consumerSecret: 'secret' });

  const { token } = await api.fetchRequestToken({ path: '/oauth/request_token', callbackURL: 'photos://authorized' });
  const query = new URLSearchParams({ oauth_token: token }).toString();
  console.log(`Send the user to ${provider.url}/oauth/authorize?${query}`);

  // The provider sends the user back with the token and a verifier. The token's secret is waiting in the store.
  const requestToken = OAuth1Token.fromCallbackURL(`photos://authorized?${query}&oauth_verifier=approved`);
  const accessToken = await api.fetchAccessToken({ path: '/oauth/access_token', requestToken });
  console.log(`Logged in as user ${accessToken.extra.user_id}:`, accessToken);
  console.log((await api.get('photos')).data);

  await api.deauthorize();
  console.log('Still authorized:', await api.isAuthorized());
}

void main();
