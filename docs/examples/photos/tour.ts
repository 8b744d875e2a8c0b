import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { HTTPSessionError, SecurityPolicy, type HTTPResponse } from 'http-session-manager';
import { makeIdentity } from '../support/make-identity';
import { serve, type LoopbackServer } from '../support/serve';
import { PhotosAPI } from './photos-api';
import { photosService } from './photos-service';
import { progressBar } from './progress-bar';

const PHOTO_BYTES = 2 * 1024 * 1024;

/** No step depends on another, so any one can be read, moved or copied alone. */
const STEPS: Record<string, (api: PhotosAPI, server: LoopbackServer) => Promise<void>> = {
  'Each verb': useEachVerb,
  'A handled error': handleAnError,
  'An upload with progress': uploadAPhoto,
  'A wrong pin': refuseAWrongPin,
  'Reachability, as the server stops and starts': watchReachability,
};

/** Starts the photo API on loopback and takes its client through each step. */
export async function tour(): Promise<void> {
  const token = randomUUID();
  const identity = await makeIdentity();
  const pin = SecurityPolicy.pinFor(identity.cert);
  await using server = await serve(photosService(token), identity);
  const securityPolicy = new SecurityPolicy({
    pinningMode: 'public-key',
    pins: [pin],
    trustedCertificates: [identity.cert], // A server with a certificate from a public CA needs no such line.
  });
  await using api = new PhotosAPI({ baseURL: `${server.url}/v1`, securityPolicy });
  api.signIn(token);

  console.log(`The photo API is at ${server.url}/v1, pinned to ${pin}`);
  for (const [title, step] of Object.entries(STEPS)) {
    console.log(`\n${title}`);
    await step(api, server);
  }
  console.log('\nTo GET from your own API: npm start -- <url>');
}

async function useEachVerb(api: PhotosAPI) {
  const { id } = show(await api.createAlbum({ title: 'Lake trip', shared: false }));
  show(await api.findAlbums('Lake trip'));
  show(await api.checkAlbum(id));
  show(await api.replaceAlbum(id, { title: 'Lakes and hills', shared: false }));
  show(await api.shareAlbum(id));
  show(await api.deleteAlbum(id));
}

async function handleAnError(api: PhotosAPI) {
  try {
    show(await api.album('999'));
  } catch (error) {
    if (!(error instanceof HTTPSessionError) || error.code !== 'ERR_STATUS') throw error;
    console.log(`  ${error.code}: ${error.message}`);
    console.log('  The server said:', error.response?.data);
  }
}

async function uploadAPhoto(api: PhotosAPI) {
  const { data: album } = await api.createAlbum({ title: 'Mornings', shared: false });
  const folder = await mkdtemp(join(tmpdir(), 'photos-'));
  try {
    const file = join(folder, 'dawn.jpg');
    await writeFile(file, randomBytes(PHOTO_BYTES));
    // At loopback's own speed the bar would be full before anyone saw it.
    const bytesPerSecond = PHOTO_BYTES;
    show(await api.addPhoto(album.id, file, { caption: 'Dawn', bytesPerSecond, onUploadProgress: progressBar() }));
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function refuseAWrongPin(api: PhotosAPI) {
  const right = api.securityPolicy;
  const pins = [SecurityPolicy.pinFor((await makeIdentity()).cert)];
  api.securityPolicy = new SecurityPolicy({ ...right.options, pins });
  try {
    show(await api.findAlbums('Lake trip'));
  } catch (error) {
    if (!(error instanceof HTTPSessionError) || error.code !== 'ERR_PIN_MISMATCH') throw error;
    console.log(`  ${error.code}: ${error.message}`);
  } finally {
    api.securityPolicy = right;
  }
}

async function watchReachability(api: PhotosAPI, server: LoopbackServer) {
  const monitor = api.monitorReachability((status) => console.log(`  The host is ${status}`), { interval: 100 });
  await once(monitor, 'change');
  await server.stop();
  await monitor.check();
  await server.start();
  await monitor.waitUntilReachable();
  monitor.stopMonitoring();
}

function show<T>({ request, url, status, data }: HTTPResponse<T>): T {
  const body = data === undefined || Buffer.isBuffer(data) ? '' : inspect(data, { breakLength: Infinity });
  console.log(`  ${request.method.padEnd(6)} ${(url.pathname + url.search).padEnd(28)} ${status} ${body}`.trimEnd());
  return data;
}
