// Each client does the same work: a bearer token and two parameters that vary, or a JSON body, and JSON back. Each is
// in its default configuration, apart from what a workload needs: the test root, a pin, HTTP/2 or a cache.
const { once } = require('node:events');
const http = require('node:http');
const https = require('node:https');

const TOKEN = 'mF_9.B5f-4.1JqM'.repeat(8);
const headers = { authorization: `Bearer ${TOKEN}` };

function manager({ url, ca, pin, caches }, options) {
  const { HTTPSessionManager, JSONRequestSerializer, MemoryCache, SecurityPolicy } = require('http-session-manager');
  const pinning = pin && { pinningMode: 'public-key', pins: [pin] };
  return new HTTPSessionManager({
    baseURL: url,
    headers,
    requestSerializer: new JSONRequestSerializer(),
    securityPolicy: ca && new SecurityPolicy({ trustedCertificates: [ca], ...pinning }),
    cache: caches && new MemoryCache(),
    ...options,
  });
}

const onUndici = () => ({ transport: new (require('http-session-manager/undici').UndiciTransport)() });

function withFeatures({ url }) {
  const { OAuth2Authenticator } = require('http-session-manager');
  const oauth = new OAuth2Authenticator({ tokenURL: `${url}/token`, clientId: 'bench', clientSecret: 'secret' });
  return { headers: {}, authenticators: [oauth], retry: 2, cookieJar: true, timeout: 30_000, maxConcurrentTasks: 32 };
}

function throughManager(api) {
  return {
    get: async (path, parameters) => (await api.get(path, parameters)).data,
    post: async (path, json) => (await api.post(path, json)).data,
  };
}

/** For a client that takes a whole URL. `send(url, init)` resolves to the parsed response. */
function throughURLs(url, send) {
  const typed = { ...headers, 'content-type': 'application/json' };
  return {
    get: (path, parameters) => send(`${url}/${path}?${new URLSearchParams(parameters)}`, { headers }),
    post: (path, json) => send(`${url}/${path}`, { method: 'POST', headers: typed, body: JSON.stringify(json) }),
  };
}

const throughFetch = (url, fetch) => throughURLs(url, async (target, init) => (await fetch(target, init)).json());

const throughOptions = (api) => ({
  get: (path, searchParams) => api.get(path, { searchParams }).json(),
  post: (path, json) => api.post(path, { json }).json(),
});

/** Each gives `get(path, parameters)` and `post(path, json)`, which resolve to the parsed response. */
const CLIENTS = {
  'ours, axios': (setting) => throughManager(manager(setting)),
  'ours, undici': (setting) => throughManager(manager(setting, onUndici())),
  'ours, undici, with features': (setting) =>
    throughManager(manager(setting, { ...onUndici(), ...withFeatures(setting) })),
  'ours, createFetch': (setting) =>
    throughFetch(setting.url, require('http-session-manager').createFetch(manager(setting, onUndici()))),
  axios({ url, ca }) {
    const api = require('axios').create({
      baseURL: url,
      headers,
      httpsAgent: new https.Agent({ keepAlive: true, ca }),
    });
    return { ...throughManager(api), get: async (path, params) => (await api.get(path, { params })).data };
  },
  async got({ url, ca, http2 = false }) {
    const { default: got } = await import('got');
    return throughOptions(got.extend({ prefixUrl: url, headers, http2, https: { certificateAuthority: ca } }));
  },
  ky: async ({ url }) => throughOptions((await import('ky')).default.create({ prefix: url, headers })),
  fetch: ({ url }) => throughFetch(url, fetch),
  'node:http': ({ url }) =>
    throughURLs(url, async (target, { body, ...options }) => {
      const [response] = await once(http.request(target, options).end(body), 'response');
      const chunks = [];
      response.on('data', (chunk) => chunks.push(chunk));
      await once(response, 'end');
      return JSON.parse(Buffer.concat(chunks).toString());
    }),
  'undici.request'({ url, ca, http2 = false, caches }) {
    const { Agent, interceptors, request, setGlobalDispatcher } = require('undici');
    const agent = new Agent({ allowH2: http2, connect: { ca } });
    setGlobalDispatcher(caches ? agent.compose(interceptors.cache({ type: 'private' })) : agent);
    return throughURLs(url, async (target, init) => (await request(target, init)).body.json());
  },
};

module.exports = { CLIENTS, manager, onUndici };
