import { fileURLToPath, pathToFileURL } from 'node:url';
import { TaskControl } from '../../core/async/task-control';
import { aURL, checkOptions, rule } from '../../core/check-options';
import { HTTPSessionError, invalidConfig } from '../../core/http-session-error';
import type { ResponseHead } from '../../core/http/http-response';
import { controlOf } from './http-response-serializer';
import { JSONResponseSerializer, type JSONResponseSerializerOptions } from './json-response-serializer';
import { WorkerPool } from './worker-pool';

export interface WorkerResponseSerializerOptions extends Omit<JSONResponseSerializerOptions, 'reviver'> {
  /**
   * The path or file URL of a CommonJS or ES module, whose default export is `(data, { status, headers }) => result`.
   * A relative path starts from the working directory.
   */
  module: string | URL;
}

const RULES = {
  module: aURL,
  reviver: rule('left out, since a function cannot be sent to a worker. Revive values in the module', () => false),
};

/**
 * Parses JSON on a worker thread, and gives what a module of yours makes of it there. The result is cloned on the main
 * thread, so the smaller it is, the less the event loop stalls.
 *
 * - The module's function may be async. If it throws on an error body, `error.response.data` is the parsed JSON.
 * - A module that is missing, throws, exits, fills its heap or returns what cannot be cloned is `ERR_DECODE`.
 * - Cancelling and the total timeout stop the worker.
 * - Each module has 2 to 8 workers, by the number of cores, for the whole process. An idle one ends after 5 s, and does
 *   not keep the process alive.
 * - An archive holds the module's absolute URL, and the unarchived manager runs that file.
 *
 * @example new WorkerResponseSerializer({ module: new URL('./total-sales.js', import.meta.url) });
 */
export class WorkerResponseSerializer extends JSONResponseSerializer {
  /** @internal */
  static override readonly optionRules = { ...JSONResponseSerializer.optionRules, ...RULES };

  #module: string;

  constructor(options: WorkerResponseSerializerOptions) {
    super(options);
    this.#module = toFileURL(options?.module);
  }

  /** The module, as a file URL. */
  get module(): string {
    return this.#module;
  }

  set module(module: string | URL) {
    this.#module = toFileURL(checkOptions({ module }, RULES).module);
  }

  override get options(): WorkerResponseSerializerOptions {
    return { ...super.options, module: this.#module };
  }

  /** Resolves to the module's result. An empty or blank body is `undefined`, and the module is not called. */
  override async decode(body: Buffer, head: ResponseHead): Promise<unknown> {
    if (body.length === 0) return undefined;
    const { module, stringEncoding, replacesInvalidBytes, bigIntegers, removesKeysWithNullValues } = this;
    const options = { stringEncoding, replacesInvalidBytes, bigIntegers, removesKeysWithNullValues };
    const job = { module, bytes: body, status: head.status, headers: head.headers, options };
    const outcome = await WorkerPool.for(module).run(job, controlOf(head) ?? new TaskControl());
    if (outcome.kind === 'done') return outcome.result;
    const { reason, cause, fields } = outcome;
    throw new HTTPSessionError('ERR_DECODE', reason, { cause: fields ? Object.assign(cause as Error, fields) : cause });
  }

  /** @internal A module that is written for results throws on an error body, which is still of most use as JSON. */
  override undecodedBody(body: Buffer, head: ResponseHead, isRefused?: boolean): unknown {
    try {
      if (isRefused && this.acceptsContentType(head.headers['content-type'])) return super.decode(body, head);
    } catch {
      // It is given as text instead.
    }
    return super.undecodedBody(body, head);
  }
}

function toFileURL(module: string | URL | undefined): string {
  const text = String(module ?? '');
  // A scheme of one letter is a Windows drive.
  const isURL = /^[a-z][a-z\d+.-]+:/i.test(text);
  try {
    if (text) return pathToFileURL(isURL ? fileURLToPath(text) : text).href;
  } catch {
    // Another scheme, such as data:, would let an archive hold code.
  }
  throw invalidConfig('the option "module" must be the path or file URL of a module, such as "./total-sales.js".');
}
