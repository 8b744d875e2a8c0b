import { randomBytes, randomUUID } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { HTTPSessionError, type HTTPResponse } from 'http-session-manager';
import { serve } from '../support/serve';
import { PhotosAPI } from './photos-api';
import { photosService } from './photos-service';
import { progressBar } from './progress-bar';

const PHOTO_BYTES = 2 * 1024 * 1024;

/** No step depends on another, so any one can be read, moved or copied alone. */
const STEPS: Record<string, (api: PhotosAPI) => Promise<void>> = {
  'Each verb': useEachVerb,
  'A handled error': handleAnError,
  'An upload with progress': uploadAPhoto,
};

/** Starts the photo API on loopback and takes its client through each step. */
export async function tour(): Promise<void> {
  const token = randomUUID();
  await using server = await serve(photosService(token));
  await using api = new PhotosAPI({ baseURL: `${server.url}/v1` });
  api.signIn(token);

  console.log(`The photo API is at ${server.url}/v1`);
  for (const [title, step] of Object.entries(STEPS)) {
    console.log(`\n${title}`);
    await step(api);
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

function show<T>({ request, url, status, data }: HTTPResponse<T>): T {
  const body = data === undefined || Buffer.isBuffer(data) ? '' : inspect(data, { breakLength: Infinity });
  console.log(`  ${request.method.padEnd(6)} ${(url.pathname + url.search).padEnd(28)} ${status} ${body}`.trimEnd());
  return data;
}
