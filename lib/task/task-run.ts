import type { TaskControl } from '../../core/async/task-control';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { Call, CallObserver, CallSettings, Environment, Network } from '../pipeline/call';
import { buildChain } from '../pipeline/chain';
import { isMisdirected } from '../pipeline/redirect';
import { Retries } from '../pipeline/retry';
import type { TaskOptions } from './call-options';
import { readResponse, refineResponse, reportDownload } from './read-response';
import type { TaskRunner } from './task';

/** What a download, stream or poll does in place of reading one response. It must reject promptly on an abort. */
export type TaskKind<T = unknown> = (run: TaskRun) => Promise<HTTPResponse<T>>;

/** The option that holds a `TaskKind`. As a symbol it survives a subclass's `{ ...options }`, and is not public. */
export const TASK_KIND = Symbol('task kind');

/** A call of a special kind, with its own options checked and taken out. */
export interface SpecialCall<Options, T> {
  readonly method: string;
  readonly parameters: object | null | undefined;
  readonly options: Options;
  readonly kind: TaskKind<T>;
}

/** The steps from which each kind of task is made. */
export class TaskRun implements Call {
  readonly request: HTTPRequest;
  readonly options: TaskOptions;
  readonly control: TaskControl;
  readonly network: Network;
  /** Undefined when retries are off. */
  readonly retries: Retries | undefined;
  untrustedURL: Readonly<URL> | undefined;

  constructor(
    readonly runner: TaskRunner,
    readonly environment: Environment,
    public settings: CallSettings,
    readonly serializer: HTTPResponseSerializer,
    readonly observer: CallObserver,
  ) {
    this.request = runner.plan.request;
    this.options = runner.plan.options;
    this.control = runner.control;
    this.network = environment.network;
    this.retries = settings.retry ? new Retries(settings.retry, this.control, observer.retrying) : undefined;
  }

  mayCarrySecrets(request: HTTPRequest): boolean {
    const { origins } = this.environment;
    const { target } = request;
    if (this.untrustedURL || isMisdirected(request)) return false;
    return origins.hasBaseURL ? origins.includes(target) : origins.carries(this.request.target, target);
  }

  /** Sends a request through the chain, as far as the head of its response. */
  send(request: HTTPRequest): Promise<RawResponse> {
    return this.control.race(buildChain(this)(request));
  }

  /** Sends a request, and reads, validates and decodes its response. */
  fetch(request: HTTPRequest, serializer = this.serializer): Promise<HTTPResponse> {
    const readAhead = (raw: RawResponse): Promise<Buffer> => this.#watched(raw).bytes();
    const sending = buildChain(this, readAhead)(request);
    return this.control.race(sending.then((raw) => readResponse(this.#watched(raw), serializer, this.control)));
  }

  /** Applies the call's `parse` and `schema`. */
  refine(response: HTTPResponse): Promise<HTTPResponse> {
    return this.control.race(refineResponse(response, this.options));
  }

  #watched(raw: RawResponse): RawResponse {
    const handler = this.options.onDownloadProgress;
    if (handler && !raw.body.transfer.onProgress) reportDownload(raw, handler, this.control);
    return raw;
  }
}

/** The ordinary kind of task: one request, and its decoded response. */
export const readOneResponse: TaskKind = (run) => {
  const fetching = run.fetch(run.request);
  return run.options.parse || run.options.schema ? fetching.then((response) => run.refine(response)) : fetching;
};
