import { types } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import { asBuffer } from '../../core/body/chunks';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import type { ResponseHeaders } from '../../core/http/headers';
import type { JSONParsingOptions } from '../../core/json/parse-json';
import { decodeJSON, type TextDecodingOptions } from './text-decoding';

/** One response for a worker to decode. */
export interface Job {
  /** A file URL. */
  readonly module: string;
  readonly bytes: Uint8Array;
  readonly status: number;
  readonly headers: ResponseHeaders;
  readonly options: TextDecodingOptions & JSONParsingOptions;
}

export type Outcome =
  | { readonly kind: 'done'; readonly result: unknown }
  /** A clone of an error loses its own fields, such as `code`, so those travel beside it. */
  | {
      readonly kind: 'failed' | 'unloadable';
      readonly reason: string;
      readonly cause?: unknown;
      readonly fields?: object;
    };

type Transform = (data: unknown, response: Pick<Job, 'status' | 'headers'>) => unknown;

/** Runs in the worker. It posts one outcome to `port`, whatever happens. */
export async function answer({ job, port }: { job: Job; port: MessagePort }): Promise<void> {
  const outcome = await outcomeOf(job);
  try {
    port.postMessage(outcome);
  } catch (error) {
    const uncloneable =
      "the module's result cannot be sent between threads. Return only what structuredClone can copy.";
    port.postMessage(
      outcome.kind === 'done'
        ? failure('failed', uncloneable, new Error(messageOf(error)))
        : failure(outcome.kind, outcome.reason, new Error(messageOf(outcome.cause))),
    );
  }
}

async function outcomeOf({ module, bytes, status, headers, options }: Job): Promise<Outcome> {
  let transform: Transform;
  try {
    transform = await load(module);
  } catch (error) {
    return failure('unloadable', `the module ${module} could not be loaded: ${messageOf(error)}`, error);
  }
  try {
    const data = decodeJSON(asBuffer(bytes)!, headers['content-type'], options);
    return { kind: 'done', result: data === undefined ? data : await transform(data, { status, headers }) };
  } catch (error) {
    if (error instanceof HTTPSessionError) return { kind: 'failed', reason: error.reason };
    return failure('failed', `the response could not be decoded: ${messageOf(error)}`, error);
  }
}

async function load(module: string): Promise<Transform> {
  const { default: exported } = (await import(module)) as { default?: { default?: unknown } };
  // CommonJS that was compiled from an ES module has its default export one level down.
  const transform = typeof exported === 'function' ? exported : exported?.default;
  if (typeof transform === 'function') return transform as Transform;
  throw new Error('its default export must be a function, (data, { status, headers }) => result.');
}

function failure(kind: 'failed' | 'unloadable', reason: string, cause: unknown): Outcome {
  return { kind, reason, cause, fields: types.isNativeError(cause) ? { ...cause } : undefined };
}
