// An OpenID provider that rotates refresh tokens. Arguments: host, port, and the clients as JSON.
import { createServer } from 'node:http';
import Provider from 'oidc-provider';

const [host, port, clients] = process.argv.slice(2);
const scope = 'openid offline_access';

const provider = new Provider(`http://${host}:${port}`, {
  clients: JSON.parse(clients),
  scopes: ['openid', 'offline_access', 'photos'],
  features: {
    clientCredentials: { enabled: true },
    deviceFlow: { enabled: true },
    devInteractions: { enabled: true },
  },
  pkce: { required: () => true },
  issueRefreshToken: () => true,
  enabledJWA: { clientAuthSigningAlgValues: ['RS256', 'ES256', 'ES384', 'ES512', 'EdDSA'] },
  rotateRefreshToken: true,
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
});

let tokenRequests = 0;

/** What the tests need beside the provider's own endpoints. */
const routes = {
  // Stands in for a user's sign-in in a browser.
  async '/sign-in'({ searchParams }) {
    const [accountId, clientId] = ['user-1', searchParams.get('client')];
    const grant = new provider.Grant({ accountId, clientId });
    grant.addOIDCScope(scope);
    const [grantId, client] = [await grant.save(), await provider.Client.find(clientId)];
    const token = new provider.RefreshToken({ accountId, client, grantId, scope, gty: 'authorization_code' });
    return { refreshToken: await token.save() };
  },
  // A resource for clients. The one for users is the provider's /me.
  async '/photos'(_, bearer) {
    const token = await provider.ClientCredentials.find(bearer);
    return token && { clientId: token.clientId, scope: token.scope };
  },
  // Ends one access token, where revoking it would end its whole grant.
  async '/expire'(_, bearer) {
    await ((await provider.AccessToken.find(bearer)) ?? (await provider.ClientCredentials.find(bearer))).destroy();
    return {};
  },
  '/token-requests': () => tokenRequests,
};

const callback = provider.callback();
createServer(async (request, response) => {
  const url = new URL(request.url, provider.issuer);
  if (url.pathname === '/token') tokenRequests++;
  if (!routes[url.pathname]) return callback(request, response);
  const result = await routes[url.pathname](url, request.headers.authorization?.replace('Bearer ', ''));
  response.writeHead(result === undefined ? 401 : 200, { 'content-type': 'application/json' });
  response.end(JSON.stringify(result ?? {}));
}).listen(Number(port), host);
