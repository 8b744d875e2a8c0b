import type { Readable } from 'node:stream';
import { aString, checkOptions, type Rules } from '../../core/check-options';
import { checkHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import type { RequestParameters } from '../../serializers/request/request-parameters';
import type { Hop } from '../pipeline/hop';
import { CALL_RULES, type CallOptions, type SpecialCall } from '../task/call-options';
import { readResponse, reportDownload } from '../task/read-response';
import type { Task } from '../task/task';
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
export function streamCall(parameters: RequestParameters, options: StreamOptions = {}): SpecialCall<Readable> {
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', ...rest } = options;
  // The serializer's Accept names what it can decode, and it will not be decoding this.
  const headers = { accept: '*/*', ...checkHeaders(options.headers ?? {}) };
  return { method, parameters, options: { ...rest, headers }, kind: openStream };
}

async function openStream(task: Task, hop: Hop): Promise<HTTPResponse<Readable>> {
  const { control, serializer } = task;
  const raw = await control.race(task.send(hop));
  // This reads the error's body, and throws.
  if (!serializer.acceptsStatus(raw.status)) await control.race(readResponse(task, raw));
  const stream = new ResponseStream(reportDownload(task, raw), control, (closed) => task.keepAliveUntil(closed));
  return new HTTPResponse(raw, stream, control.metrics);
}
