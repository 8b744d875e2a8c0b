// Uses each dependency that is loaded at first use, and whatever might lean on the name of a class.
import * as library from 'http-session-manager';

const { FileCache, FilePart, HTTPRequestSerializer, HTTPSessionManager, SecurityPolicy } = library;
const { url, root, pin, wrongPin, proxy, cache } = JSON.parse(process.argv[2]);

function manager(options, pins = pin) {
  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: root });
  return new HTTPSessionManager({ baseURL: url, securityPolicy, ...options });
}

async function get(api, path) {
  const outcome = await api.get(path).then(
    ({ data }) => data,
    ({ code }) => code,
  );
  await api.close();
  return outcome;
}

async function main() {
  const api = manager({
    cookieJar: true,
    requestSerializer: new HTTPRequestSerializer({ stringEncoding: 'shift_jis' }),
  });
  await api.get('login');
  await api.post('form', { name: '日本' });
  await api.post('upload', { files: ['a.png', 'b.jxl'].map((filename) => FilePart.fromData('', { filename })) });
  await get(manager({ proxy: `socks5://${proxy}` }), 'tunnelled');

  const archive = manager({ requestSerializer: new library.JSONRequestSerializer() }).archive();
  const classes = Object.entries(library).filter(([name, value]) => /^[A-Z]/.test(name) && typeof value === 'function');
  return {
    pinned: await get(manager(), 'pinned'),
    mispinned: await get(manager({}, wrongPin), 'mispinned'),
    text: await get(manager({ responseSerializer: new library.TextResponseSerializer() }), 'text'),
    xml: (await get(manager({ responseSerializer: new library.XMLResponseSerializer() }), 'xml')).title,
    cached: await get(manager({ cache: new FileCache(cache) }), 'cached'),
    unarchived: await get(HTTPSessionManager.unarchive(process.argv[3] ?? archive), 'unarchived'),
    archive,
    renamed: classes.filter(([name, type]) => type.name !== name).map(([name]) => name),
  };
}

main().then((report) => console.log(JSON.stringify(report)));
