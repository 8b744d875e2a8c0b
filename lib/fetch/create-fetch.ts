import { onAbort } from '../../core/async/abort';
import { checkOptions, type Rules } from '../../core/check-options';
import { hasCode, invalidConfig } from '../../core/http-session-error';
import { mergeHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import { resolveURL } from '../../core/url/resolve-url';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { portableHeaders } from '../pipeline/hop';
import { startCall, type StartedCall } from '../session/calls';
import { HTTPSessionManager } from '../session/http-session-manager';
import type { Session } from '../session/session';
import { sessionOf } from '../session/url-session-manager';
import { CALL_RULES, type CallOptions } from '../task/call-options';
import { taskLost, type TaskKind } from '../task/task';
import { FetchRequest, urlOf } from './fetch-request';
import { stubbedResponse, toResponse } from './fetch-response';
import { IncomingBody, receive } from './incoming-body';

/** The options of `createFetch`: those of a call, less what encodes or decodes a body. */
export type FetchOptions = Omit<
  CallOptions,
  'body' | 'multipart' | 'requestSerializer' | 'responseSerializer' | 'parse' | 'schema'
>;

const { body, multipart, requestSerializer, responseSerializer, parse, schema, ...RULES } = CALL_RULES;

// Taken now, since the program may go on to put ours in its place.
const platformFetch = globalThis.fetch;
const NEEDS_NO_NETWORK = /^\s*(?:data|blob):/i;

/**
 * A standard `fetch` that runs through `manager`, for any SDK that takes one. `callOptions` go with every call.
 *
 * @example const openai = new OpenAI({ fetch: createFetch(api, { retry: 2 }) });
 */
export function createFetch(manager: HTTPSessionManager, callOptions: FetchOptions = {}): typeof globalThis.fetch {
  if (!(manager instanceof HTTPSessionManager)) throw invalidConfig('createFetch takes an HTTPSessionManager.');
  const checked = checkOptions(callOptions, RULES satisfies Rules<FetchOptions>);
  const headers = checked.headers && mergeHeaders([checked.headers], 'ERR_INVALID_CONFIG');
  // It decodes nothing. It is there so that Accept does not name what the manager's serializer could decode.
  const shared: CallOptions = { ...checked, headers, responseSerializer: new HTTPResponseSerializer() };
  const session = sessionOf(manager);

  return async function fetch(input, init) {
    let request: FetchRequest | undefined;
    let either: EitherSignal | undefined;
    try {
      const path = urlOf(input);
      if (NEEDS_NO_NETWORK.test(path)) return platformFetch(input, init);
      const asked = (request = new FetchRequest(path, input, init, shared.signal));
      const options = asked.optionsOver(optionsAt(path, shared, session), session.baseURL);
      if (asked.signals.length > 1) either = eitherSignal(asked.signals);
      options.signal = either?.signal ?? asked.signals[0];
      const kind: TaskKind = (task, hop) => {
        if (either) task.control.join({ abort: either.unlink });
        return receive(task, hop, asked);
      };
      const start = (given: CallOptions): StartedCall =>
        startCall(manager, session, { method: asked.method, path, parameters: undefined, options: given, kind });
      const [call, ownTask] = asked.hasBodyToTake
        ? await session.startLate(asked.takeBody(), (body) => start({ ...options, body }))
        : start(options);
      // A stub, or a task that an override has shared, does other work than ours.
      if ((ownTask()?.kind ?? kind) !== kind) return stubbedResponse(await stubOf(call).finally(either?.unlink));
      const response = await call;
      if (!(response?.data instanceof IncomingBody && response.data.answers(asked))) throw taskLost();
      return toResponse(response as HTTPResponse<IncomingBody>);
    } catch (cause) {
      either?.unlink();
      request?.throwIfAborted();
      // Libraries know a network failure by these two words.
      throw new TypeError(hasCode(cause, 'ERR_INVALID_REQUEST') ? cause.message : 'fetch failed', { cause });
    }
  };
}

/** The response of a stub, whatever its status. */
async function stubOf(call: PromiseLike<HTTPResponse>): Promise<HTTPResponse> {
  const response = await Promise.resolve(call).catch((error: unknown) => {
    if (hasCode(error, 'ERR_STATUS')) return error.response;
    throw error;
  });
  if (!(response instanceof HTTPResponse) || response.data instanceof IncomingBody) throw taskLost();
  return response;
}

/** It is an SDK that names the URL, so the shared headers and query are kept from other origins, as the manager's are. */
function optionsAt(path: string, shared: CallOptions, { origins, baseURL }: Session): CallOptions {
  if (!baseURL || !(shared.headers || shared.query)) return shared;
  if (origins.trustInNamed(resolveURL(path, baseURL)) === 'own') return shared;
  const all = Object.entries(shared.headers ?? {}) as [string, string | null][];
  const headers = Object.fromEntries(all.map(([name, value]) => [name.toLowerCase(), value]));
  return { ...shared, headers: portableHeaders(headers), query: undefined };
}

interface EitherSignal {
  readonly signal: AbortSignal;
  readonly unlink: () => void;
}

/** Not `AbortSignal.any`, which leaves a trace of every call on a long-lived signal. */
function eitherSignal(signals: readonly AbortSignal[]): EitherSignal {
  const aborter = new AbortController();
  if (signals.some((each) => each.aborted)) aborter.abort(signals.find((each) => each.aborted)!.reason);
  const links = signals.map((each) => onAbort(each, () => aborter.abort(each.reason)));
  return { signal: aborter.signal, unlink: () => links.forEach((unlink) => unlink()) };
}
