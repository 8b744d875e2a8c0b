// Each client in its default configuration, with only what a workload needs: the test root, a pin, or HTTP/2.
const { once } = require('node:events');
const http = require('node:http');
const https = require('node:https');

function manager({ url, ca, pin }, transport) {
  const { HTTPSessionManager, JSONRequestSerializer, SecurityPolicy } = require('http-session-manager');
  const pinning = pin && { pinningMode: 'public-key', pins: [pin] };
  const securityPolicy = ca && new SecurityPolicy({ trustedCertificates: [ca], ...pinning });
  return new HTTPSessionManager({
    baseURL: url,
    requestSerializer: new JSONRequestSerializer(),
    securityPolicy,
    transport,
  });
}

function undiciTransport() {
  return new (require('http-session-manager/undici').UndiciTransport)();
}

function throughManager(api) {
  return {
    get: async (path) => (await api.get(path)).data,
    post: async (path, json) => (await api.post(path, json)).data,
  };
}

const asJSON = (json) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(json),
});

/** Each gives `get(path)` and `post(path, json)`, which resolve to the parsed reply. */
const CLIENTS = {
  'ours, axios': (setting) => throughManager(manager(setting)),
  'ours, undici': (setting) => throughManager(manager(setting, undiciTransport())),
  axios({ url, ca }) {
    const api = require('axios').create({ baseURL: url, httpsAgent: new https.Agent({ keepAlive: true, ca }) });
    return throughManager(api);
  },
  async got({ url, ca, http2 = false }) {
    const api = (await import('got')).default.extend({ prefixUrl: url, http2, https: { certificateAuthority: ca } });
    return { get: (path) => api.get(path).json(), post: (path, json) => api.post(path, { json }).json() };
  },
  async ky({ url }) {
    const api = (await import('ky')).default.create({ prefixUrl: url });
    return { get: (path) => api.get(path).json(), post: (path, json) => api.post(path, { json }).json() };
  },
  fetch({ url }) {
    const send = async (path, init) => (await fetch(`${url}/${path}`, init)).json();
    return { get: (path) => send(path), post: (path, json) => send(path, asJSON(json)) };
  },
  'node:http'({ url }) {
    const send = async (path, { body, ...options } = {}) => {
      const [reply] = await once(http.request(`${url}/${path}`, options).end(body), 'response');
      const chunks = [];
      await once(
        reply.on('data', (chunk) => chunks.push(chunk)),
        'end',
      );
      return JSON.parse(Buffer.concat(chunks).toString());
    };
    return { get: (path) => send(path), post: (path, json) => send(path, asJSON(json)) };
  },
  'undici.request'({ url, ca, http2 = false }) {
    const { Agent, request, setGlobalDispatcher } = require('undici');
    if (ca) setGlobalDispatcher(new Agent({ allowH2: http2, connect: { ca } }));
    const send = async (path, init) => (await request(`${url}/${path}`, init)).body.json();
    return { get: (path) => send(path), post: (path, json) => send(path, asJSON(json)) };
  },
};

module.exports = { CLIENTS, manager, undiciTransport };
