import type { Readable } from 'node:stream';
import { aString, checkOptions, type Rules } from '../../core/check-options';
import { checkHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import type { RequestParameters } from '../../serializers/request/request-parameters';
import { CALL_RULES, type CallOptions } from '../task/call-options';
import { readResponse, reportDownload } from '../task/read-response';
import type { SpecialCall, TaskRun } from '../task/task-run';
import { ResponseStream } from './response-stream';

/**
 * The options of `stream`. The response serializer and `maxResponseSize` apply only to the status and an error's body.
 */
export interface StreamOptions extends Omit<CallOptions<Readable>, 'parse' | 'schema'> {
  /** Default: `GET`. */
  method?: string | undefined;
}

const { parse, schema, ...SHARED_RULES } = CALL_RULES;
const RULES: Rules<StreamOptions> = { ...SHARED_RULES, method: aString };

/** A call whose `data` is the response's body as a stream. */
export function streamCall(
  parameters: RequestParameters,
  options: StreamOptions = {},
): SpecialCall<CallOptions, Readable> {
  checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', ...rest } = options;
  // The serializer's Accept names what it can decode, and it will not be decoding this.
  const headers = { accept: '*/*', ...checkHeaders(options.headers ?? {}) };
  return { method, parameters, options: { ...rest, headers }, kind: openStream };
}

async function openStream(run: TaskRun): Promise<HTTPResponse<Readable>> {
  const { control, serializer, options } = run;
  const raw = await run.send(run.request);
  // This reads the error's body, and throws.
  if (!serializer.acceptsStatus(raw.status)) await control.race(readResponse(raw, serializer, control));
  if (options.onDownloadProgress) reportDownload(raw, options.onDownloadProgress, control);
  const stream = new ResponseStream(raw, control, (closed) => run.runner.keepAliveUntil(closed));
  return new HTTPResponse(raw, stream, control.metrics);
}
