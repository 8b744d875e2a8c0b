import { AsyncResource } from 'node:async_hooks';
import type { Authenticator } from '../../core/authenticator';
import { hasCode, HTTPSessionError, inContext } from '../../core/http-session-error';
import { HTTPResponse, statusLine } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { progressOf } from '../../core/progress';
import { applySchema } from '../../serializers/response/apply-schema';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { Hop } from '../pipeline/hop';
import type { Task } from './task';

/** The ordinary kind of task: one request, and its decoded response. */
export function fetchData(task: Task, hop: Hop): Promise<HTTPResponse> {
  const fetching = fetchResponse(task, hop);
  return task.options.parse || task.options.schema ? fetching.then((response) => refine(task, response)) : fetching;
}

/** Sends a hop, and reads, validates and decodes its response. */
export function fetchResponse(
  task: Task,
  hop: Hop,
  serializer = task.serializer,
  authenticator?: Authenticator,
): Promise<HTTPResponse> {
  const watched = (raw: RawResponse): RawResponse => (raw.body.transfer.onProgress ? raw : reportDownload(task, raw));
  const sending = task.send(hop, (raw) => watched(raw).bytes(), authenticator);
  return task.control.race(sending.then((raw) => readResponse(task, watched(raw), serializer)));
}

/** Reads the whole body, and has the serializer validate and decode it. */
export async function readResponse(
  task: Task,
  raw: RawResponse,
  serializer: HTTPResponseSerializer = task.serializer,
): Promise<HTTPResponse> {
  const { metrics } = task.control;
  let bytes: Buffer;
  try {
    bytes = await raw.bytes();
  } catch (error) {
    const response = new HTTPResponse(raw, undefined, metrics);
    if (serializer.acceptsStatus(raw.status) || !hasCode(error, 'ERR_NETWORK', 'ERR_DECODE', 'ERR_TOO_LARGE')) {
      throw inContext(error, { response });
    }
    const reason = `the server answered ${statusLine(raw)}, and ${error.reason}`;
    throw new HTTPSessionError('ERR_STATUS', reason, { response, cause: error });
  }
  return decodeResponse(task, raw, bytes, serializer);
}

/** Has the serializer validate and decode a body. An abort ends the wait for a `decode` that is async. */
export function decodeResponse(
  { control }: Task,
  raw: RawResponse,
  bytes: Buffer,
  serializer: HTTPResponseSerializer,
): HTTPResponse | Promise<HTTPResponse> {
  raw.body.decodedFor = control;
  const response = serializer.serialize(raw, bytes, control.metrics);
  return response instanceof HTTPResponse ? response : control.race(response);
}

/** Applies the call's `parse`, then its `schema`. */
export function refine({ options: { parse, schema }, control }: Task, decoded: HTTPResponse): Promise<HTTPResponse> {
  const refining = async (): Promise<HTTPResponse> => {
    const parsed = parse ? new HTTPResponse(decoded, await parse(decoded.data, decoded), decoded.metrics) : decoded;
    return schema ? applySchema(schema, parsed) : parsed;
  };
  return control.race(refining());
}

/** Reports the response's bytes as they arrive. `offset` is how many came before it, in a resumed download. */
export function reportDownload({ options, control }: Task, raw: RawResponse, offset = 0): RawResponse {
  const handler = options.onDownloadProgress;
  if (!handler) return raw;
  const { transfer } = raw.body;
  // Bound, since a socket's events come in the async context of whichever call opened it.
  transfer.onProgress = AsyncResource.bind(() => {
    const total = transfer.total === undefined ? undefined : offset + transfer.total;
    control.notify(handler, progressOf(offset + transfer.received, total));
  });
  if (transfer.received > 0 || transfer.total === 0) transfer.onProgress();
  return raw;
}
