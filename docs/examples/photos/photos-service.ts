import type { IncomingMessage } from 'node:http';
import { buffer, json } from 'node:stream/consumers';
import { sendJSON, type Handler } from '../support/serve';
import type { Album, Photo } from './photos-api';

const ROUTE = /^\/v1\/albums(?:\/(?<id>[^/]+)(?<photos>\/photos)?)?$/;

/** The server's side of the photo API. It keeps albums in memory, for whoever presents `token`. */
export function photosService(token: string): Handler {
  const albums = new Map<string, Album>();
  let created = 0;

  async function save(base: Pick<Album, 'id'>, request: IncomingMessage) {
    const album = { ...base, ...((await json(request)) as Omit<Album, 'id'>) };
    albums.set(album.id, album);
    return album;
  }

  return async (request, response) => {
    const send = (status: number, value: unknown) => sendJSON(response, status, value);
    if (request.headers.authorization !== `Bearer ${token}`) return send(401, { message: 'Sign in first.' });

    const url = new URL(request.url ?? '/', 'http://localhost');
    const route = ROUTE.exec(url.pathname)?.groups;
    if (!route) return send(404, { message: 'There is no such endpoint.' });

    if (!route.id) {
      if (request.method === 'POST') return send(201, await save({ id: String(++created) }, request));
      const found = [...albums.values()].filter(({ title }) => title.includes(url.searchParams.get('title') ?? ''));
      return send(200, found);
    }

    const album = albums.get(route.id);
    if (!album) return send(404, { message: `There is no album ${route.id}.` });
    if (route.photos) return send(201, await readPhoto(request));
    switch (request.method) {
      case 'PUT':
        return send(200, await save({ id: album.id }, request));
      case 'PATCH':
        return send(200, await save(album, request));
      case 'DELETE':
        albums.delete(album.id);
        return response.writeHead(204).end();
      default:
        return send(200, album);
    }
  };
}

async function readPhoto(request: IncomingMessage): Promise<Photo> {
  const headers = { 'content-type': request.headers['content-type'] ?? '' };
  const form = await new Response(await buffer(request), { headers }).formData();
  const photo = form.get('photo');
  if (!photo || typeof photo === 'string') throw new Error('The form has no file named "photo".');
  return { caption: String(form.get('caption')), filename: photo.name, contentType: photo.type, bytes: photo.size };
}
