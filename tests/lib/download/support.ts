import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { failureOf, setUp } from '../../support/manager';
import type { Handler } from '../../support/server';
import { tempFolder } from '../../support/temp';

export const CONTENT = randomBytes(300_000);
export const OTHER = randomBytes(CONTENT.length);
export const CUT = 100_000;
export const V1 = { etag: '"v1"' };

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Serves `content` as a file server does, honouring Range and If-Range. */
export function file(content = CONTENT, headers: Record<string, string> = V1): Handler {
  return (request, response) => {
    const { range, 'if-range': validator } = request.headers;
    if (!range || validator !== (headers.etag ?? headers['last-modified'])) {
      return response.writeHead(200, { ...headers, 'content-length': content.length }).end(content);
    }
    const start = parseInt(range.slice('bytes='.length));
    return slice(start, content.length, { content, headers })(request, response);
  };
}

/** Answers 206 with these bytes, whatever was asked for. */
export function slice(start, end, { content = CONTENT, headers = V1 as object, total = content.length } = {}): Handler {
  const range = { 'content-range': `bytes ${start}-${end - 1}/${total}`, 'content-length': end - start };
  return (_, response) => response.writeHead(206, { ...range, ...headers }).end(content.subarray(start, end));
}

/** Sends the first `cut` bytes, and the rest once `gate` resolves. */
export function held(
  gate: Promise<unknown> = new Promise(() => {}),
  content = CONTENT,
  headers: object = V1,
  cut = CUT,
): Handler {
  return (_, response) => {
    response.writeHead(200, { 'content-length': content.length, ...headers }).write(content.subarray(0, cut));
    void gate.then(() => response.end(content.subarray(cut)));
  };
}

/** Sends the first `CUT` bytes, and closes the connection. */
export function breaksOff(headers: object = V1): Handler {
  return (request, response) => {
    held(undefined, CONTENT, headers)(request, response);
    response.write('', () => request.raw.socket.end());
  };
}

export function newGate() {
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  return { gate, open };
}

/** An empty folder, and a destination in it. */
export function newPlace(name = 'file.bin') {
  const folder = tempFolder();
  const names = () => readdirSync(folder).sort();
  const ending = (suffix) => names().flatMap((each) => (each.endsWith(suffix) ? [join(folder, each)] : []));
  const sizes = () => ending('.part').map((part) => statSync(part, { throwIfNoEntry: false })?.size);
  return { folder, to: join(folder, name), names, ending, sizes };
}

export async function setUpDownload(...args: Parameters<typeof setUp>) {
  return { ...(await setUp(...args)), ...newPlace() };
}

/** A download of `file` that broke off after `CUT` bytes. `handlers` answer the requests that follow. */
export async function interrupted(handlers: Handler | Handler[], headers: object = V1) {
  const context = await setUpDownload([breaksOff(headers), handlers].flat());
  expect((await failureOf(context.api.download('file', context.to))).code).toBe('ERR_NETWORK');
  return context;
}

export const rangesOf = (requests) => requests.map(({ headers }) => headers.range);
export const RESUMED = `bytes=${CUT}-`;
