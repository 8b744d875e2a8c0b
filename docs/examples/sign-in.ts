// Signs in through a browser, and then by a device code. A second manager plays the browser.
import { HTTPSessionManager, OAuth2Authenticator, signInWithBrowser, signInWithDevice } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let issued = 0;
  await using provider = await serve(({ url = '', headers }, response) => {
    const { pathname, searchParams: query } = new URL(url, 'http://provider');
    if (pathname === '/authorize') {
      const location = `${query.get('redirect_uri')}?code=example&state=${query.get('state')}`;
      response.writeHead(302, { location }).end();
    } else if (pathname === '/device') {
      const prompt = { user_code: 'WDJB-MJHT', verification_uri: 'https://id.example.com/device' };
      sendJSON(response, 200, { device_code: 'example', ...prompt, interval: 0.1, expires_in: 600 });
    } else if (pathname === '/token') sendJSON(response, 200, { access_token: `token-${++issued}` });
    else sendJSON(response, 200, { signedInWith: headers.authorization });
  });

  const oauth = new OAuth2Authenticator({ tokenURL: `${provider.url}/token`, clientId: 'cli', grant: 'refresh_token' });
  await using api = new HTTPSessionManager({ baseURL: provider.url, authenticators: [oauth] });
  await using browser = new HTTPSessionManager();

  await signInWithBrowser(api, oauth, {
    authorizationURL: `${provider.url}/authorize`,
    open: async (url) => console.log(`The browser shows: ${(await browser.get(url)).data}`),
  });
  console.log((await api.get('me')).data);

  await signInWithDevice(api, oauth, {
    deviceAuthorizationURL: `${provider.url}/device`,
    onPrompt: ({ userCode, verificationURL }) => console.log(`Enter ${userCode} at ${verificationURL}`),
  });
  console.log((await api.get('me')).data);
}

void main();
