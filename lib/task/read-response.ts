import type { TaskControl } from '../../core/async/task-control';
import { hasCode, HTTPSessionError, inContext } from '../../core/http-session-error';
import { HTTPResponse, statusLine } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { progressOf, type ProgressHandler } from '../../core/progress';
import { applySchema } from '../../serializers/response/apply-schema';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { TaskOptions } from './call-options';

/** Reads the whole body, and has the serializer validate and decode it. */
export async function readResponse(
  raw: RawResponse,
  serializer: HTTPResponseSerializer,
  control: TaskControl,
): Promise<HTTPResponse> {
  let bytes: Buffer;
  try {
    bytes = await raw.bytes();
  } catch (error) {
    const response = new HTTPResponse(raw, undefined, control.metrics);
    if (serializer.acceptsStatus(raw.status) || !hasCode(error, 'ERR_NETWORK', 'ERR_DECODE', 'ERR_TOO_LARGE')) {
      throw inContext(error, { response });
    }
    const reason = `the server answered ${statusLine(raw)}, and ${error.reason}`;
    throw new HTTPSessionError('ERR_STATUS', reason, { response, cause: error });
  }
  return serializer.serialize(raw, bytes, control.metrics);
}

/** Applies the call's `parse`, then its `schema`. */
export async function refineResponse<T>(
  decoded: HTTPResponse,
  { parse, schema }: TaskOptions<T>,
): Promise<HTTPResponse<T>> {
  const parsed = parse ? new HTTPResponse(decoded, await parse(decoded.data, decoded), decoded.metrics) : decoded;
  return (schema ? await applySchema(schema, parsed) : parsed) as HTTPResponse<T>;
}

/**
 * Reports the response's bytes as they arrive. `offset` is how many came before this response, in a resumed download.
 */
export function reportDownload(raw: RawResponse, handler: ProgressHandler, control: TaskControl, offset = 0): void {
  const { transfer } = raw.body;
  transfer.onProgress = () => {
    const total = transfer.total === undefined ? undefined : offset + transfer.total;
    control.notify(handler, progressOf(offset + transfer.received, total));
  };
  if (transfer.received > 0 || transfer.total === 0) transfer.onProgress();
}
