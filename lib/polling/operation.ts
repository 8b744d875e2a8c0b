import { asBuffer } from '../../core/body/chunks';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { HTTPResponse } from '../../core/http/http-response';
import { locationOf, resolveReference, resolveText } from '../../core/http/location';
import { tryJSON } from '../../core/json/parse-json';
import type { Hop } from '../pipeline/hop';
import { fetchResponse } from '../task/read-response';
import type { Task } from '../task/task';
import type { Rounds } from './rounds';

/** A write whose response named a status monitor, as Azure's long-running operations do. */
export interface Operation {
  readonly response: HTTPResponse;
  /** A GET of the URL that took the write. */
  readonly answered: Hop;
}

export function monitorOf({ headers }: HTTPResponse): string | undefined {
  return headers['operation-location'] || headers['azure-asyncoperation'];
}

/** Asks the monitor until the operation has succeeded. Gives the hop for its result, or else the monitor's last response. */
export async function awaitOperation(task: Task, rounds: Rounds, operation: Operation): Promise<Hop | HTTPResponse> {
  for (let { response, answered } = operation, hop = answered; ;) {
    const monitor = monitorOf(response);
    if (monitor) hop = await rounds.follow(answered, response, resolveReference(monitor, response));
    await rounds.wait(response);
    let refusal: HTTPSessionError | undefined;
    response = await fetchResponse(task, hop).catch((error: unknown) => {
      // The call's serializer is for the result, which need not be JSON as the monitor is.
      if (!hasCode(error, 'ERR_STATUS', 'ERR_CONTENT_TYPE', 'ERR_DECODE') || !error.response) throw error;
      if (error.code === 'ERR_STATUS' && !rounds.isPending(error.response.status)) throw error;
      refusal = error;
      return error.response;
    });
    answered = rounds.answered(hop, response);
    const { status, resourceLocation } = response.status < 400 ? fieldsOf(response.data) : {};
    if (typeof status !== 'string') {
      if (rounds.isPending(response.status)) continue;
      const reason = 'the operation\'s monitor gave no "status". If it follows another convention, set next and until.';
      throw new HTTPSessionError('ERR_DECODE', reason, { response });
    }
    if (/^(?:failed|cancell?ed)$/i.test(status)) {
      const reason = `the operation ended as ${status}. The server's account of it is in the error's response.data.`;
      throw new HTTPSessionError('ERR_STATUS', reason, { response });
    }
    if (!/^succeeded$/i.test(status)) continue;
    const isNamed = typeof resourceLocation === 'string' && resourceLocation !== '';
    const result = await resultOf(rounds, operation, { response, answered }, isNamed ? resourceLocation : undefined);
    if (!result && refusal) throw refusal;
    return result ?? response;
  }
}

/** Each URL is trusted as far as the response that named it. */
async function resultOf(rounds: Rounds, first: Operation, last: Operation, named?: string): Promise<Hop | undefined> {
  const { method } = first.response.request;
  if (method === 'DELETE') return undefined;
  if (named) return rounds.follow(last.answered, last.response, resolveText(named, last.response));
  if (method === 'PUT') return first.answered;
  for (const { response, answered } of [first, last]) {
    const location = locationOf(response);
    if (location) return rounds.follow(answered, response, location);
  }
  return method === 'PATCH' ? first.answered : undefined;
}

function fieldsOf(data: unknown): { status?: unknown; resourceLocation?: unknown } {
  const text = typeof data === 'string' ? data : asBuffer(data)?.toString();
  return Object(text === undefined ? data : tryJSON(text)) as object;
}
