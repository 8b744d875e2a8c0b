import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { BodyInput } from '../../core/body/to-request-body';
import {
  aBoolean,
  aCount,
  aFunction,
  anObject,
  anything,
  aSignal,
  instanceOf,
  rule,
  type Rules,
} from '../../core/check-options';
import type { HeadersInput } from '../../core/http/headers';
import type { HTTPResponse } from '../../core/http/http-response';
import type { ProgressHandler } from '../../core/progress';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { FilePart } from '../../serializers/request/multipart/file-part';
import type { MultipartForm } from '../../serializers/request/multipart/multipart-form';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { TIMEOUT_RULE, type Timeouts } from '../exchange/timeouts';
import { CACHE_POLICY_RULE, type CachePolicy } from '../pipeline/hop';
import { REDIRECT_RULE, type RedirectPolicy } from '../pipeline/redirect';
import { RETRY_RULE, type RetryPolicy } from '../pipeline/retry';
import { CALLBACK_RULES, type TaskCallbacks } from './callbacks';
import type { SessionTask } from './session-task';
import type { TaskKind } from './task';

/** How a request is run. These can be set on a call, on a manager, or in `HTTPSessionManager.defaults`. */
export interface RunSettings {
  /** Validates and decodes the response. Default: JSON for JSON types, otherwise the raw `Buffer`. */
  responseSerializer?: HTTPResponseSerializer | undefined;
  /**
   * The total in milliseconds, or a limit for each phase. Default: connect 10 s, idle 60 s, no total.
   *
   * @example timeout: { connect: 2000, total: 30_000 }
   */
  timeout?: number | Timeouts | undefined;
  /** `false` makes a redirect the response. Default: up to 20 hops, never from https to http. */
  redirect?: boolean | RedirectPolicy | undefined;
  /**
   * How many times to retry a failure that may pass, or a policy. Default: off.
   *
   * @example retry: { max: 5, maxDelay: 2000 }
   */
  retry?: number | false | RetryPolicy | undefined;
  /**
   * How the manager's `cache` is used. Default: `'default'`, which follows the response's headers.
   *
   * The cache is asked after the request has its credentials. So even under `'force-cache'` and `'only-if-cached'`, an
   * OAuth 2 token that is due is renewed first, and a response fetched with a `credentialStorage` entry is not found
   * until a challenge has named the realm.
   */
  cachePolicy?: CachePolicy | undefined;
  /** The most bytes of a response to hold in memory, counted after decompression. Default: 128 MiB. */
  maxResponseSize?: number | undefined;
  /**
   * `false` gives the bytes as served, whatever their Content-Encoding, and asks for none. Default: true.
   *
   * Otherwise Accept-Encoding is `gzip, deflate, br`, plus `zstd` where Node has it, or `identity` beside a Range. Your
   * own header wins. `x-gzip`, deflate without its zlib wrapper and stacked codings are decoded too. Labels that are
   * not codings, such as `none`, `utf-8` and `aws-chunked`, are ignored. So are bytes after the end of the data, unless
   * they start another gzip member or zstd frame.
   */
  decompress?: boolean | undefined;
  /** Holds a task that could not connect until its host is back, within its total timeout. Default: false. */
  waitsForConnectivity?: boolean | undefined;
  /**
   * Your own object, at `request.context` in every hook. A call's takes the place of the manager's. It is never sent,
   * printed or archived. Default: none.
   *
   * A token request is shared by calls, so it has the manager's.
   *
   * @example context: { tenant: 'north' }
   */
  context?: object | undefined;
}

/** How a request is built. These can be set on a call, on a manager, or in `HTTPSessionManager.defaults`. */
export interface BuildSettings {
  /**
   * Laid over the headers of the level below; `null` removes one.
   * Default: `User-Agent`, `Accept-Language` from the locale, and `Accept` from the response serializer.
   *
   * On HTTP/1.1 a name is sent in the case that you wrote, after `Host`. `null` cannot remove `Host`, `Content-Length`,
   * or the type of a form or JSON body that the library encodes. The library manages the connection, so
   * `Transfer-Encoding`, `Expect`, `Keep-Alive` and `Upgrade` are never sent as given, and `Connection` only as
   * `close`.
   */
  headers?: HeadersInput | undefined;
  /**
   * Parameters added to the URL, whatever the method. Default: none.
   *
   * A field from the manager or the defaults is left out if the URL already has it.
   */
  query?: RequestParameters;
  /** Encodes the parameters. Default: an `HTTPRequestSerializer`, which writes a form. */
  requestSerializer?: HTTPRequestSerializer | undefined;
}

/** The options of `buildRequest`. */
export interface RequestOptions extends BuildSettings, Pick<RunSettings, 'responseSerializer' | 'context'> {
  /**
   * Sent as it is, in place of parameters: text, bytes, a file, a stream or a function that makes one. Default: none.
   */
  body?: BodyInput | FilePart | null | undefined;
  /**
   * Adds parts to a multipart form, after those made from the parameters. Default: none.
   *
   * @example multipart: (form) => form.appendFile('photo', './dawn.jpg')
   */
  multipart?: ((form: MultipartForm) => void) | undefined;
}

/** The options of `dataTask`. */
export interface TaskOptions<T = unknown> extends RunSettings, TaskCallbacks<T> {
  /** Cancels the task when it aborts. Default: none. */
  signal?: AbortSignal | undefined;
  /** `false` neither sends nor stores the cookies of the manager's jar. Default: true. */
  cookies?: boolean | undefined;
  /** A higher number leaves the queue sooner. Default: 0. */
  priority?: number | undefined;
  /**
   * Turns the decoded body into `data`, or throws an error of your own. It runs before `schema`. Default: none.
   *
   * @example parse: (envelope: { result: Album }) => envelope.result
   */
  parse?(this: void, data: unknown, response: HTTPResponse): T | Promise<T>;
  /** Any Standard Schema (zod, valibot, …). It validates `data` and gives it its type. Default: none. */
  schema?: StandardSchemaV1<unknown, T> | undefined;
  /** Follows the body out, as the socket takes it. It starts again for each attempt. Default: none. */
  onUploadProgress?: ProgressHandler | undefined;
  /** Follows the response in, counting bytes before decompression. Default: none. */
  onDownloadProgress?: ProgressHandler | undefined;
}

/** The options of `get`, `post` and the other verbs. */
export interface CallOptions<T = unknown> extends RequestOptions, TaskOptions<T> {}

/** The options of a call with a `schema`, which alone decides the type of `data`, whatever `parse` returns. */
export interface SchemaCallOptions<T> extends Omit<CallOptions<T>, 'parse'> {
  /** Any Standard Schema (zod, valibot, …). It validates `data` and gives it its type. */
  schema: StandardSchemaV1<unknown, T>;
  /** Turns the decoded body into what `schema` validates, or throws an error of your own. Default: none. */
  parse?(this: void, data: unknown, response: HTTPResponse): unknown;
}

export const RUN_RULES: Rules<RunSettings> = {
  responseSerializer: instanceOf(HTTPResponseSerializer),
  timeout: TIMEOUT_RULE,
  redirect: REDIRECT_RULE,
  retry: RETRY_RULE,
  cachePolicy: CACHE_POLICY_RULE,
  maxResponseSize: aCount,
  decompress: aBoolean,
  waitsForConnectivity: aBoolean,
  context: anObject,
};

export const BUILD_RULES: Rules<BuildSettings> = {
  headers: anObject,
  query: anything,
  requestSerializer: instanceOf(HTTPRequestSerializer),
};

export const TASK_RULES: Rules<TaskOptions> = {
  ...RUN_RULES,
  ...CALLBACK_RULES,
  signal: aSignal,
  cookies: aBoolean,
  priority: rule('a finite number', Number.isFinite),
  parse: aFunction,
  schema: rule('a Standard Schema', (value) => '~standard' in Object(value)),
  onUploadProgress: aFunction,
  onDownloadProgress: aFunction,
};

export const CALL_RULES: Rules<CallOptions> = { ...BUILD_RULES, body: anything, multipart: aFunction, ...TASK_RULES };

/** The options that are left once the request has been built. */
export function taskOptionsOf<T>(options: CallOptions<T>): TaskOptions<T> {
  const { headers, query, requestSerializer, body, multipart, [CLAIM]: claim, ...rest } = options as ClaimingOptions<T>;
  return rest;
}

/**
 * Lets a call find its task when an override of `request` waits for something before it makes one, or makes a second.
 * Only the options reach that far. Any other override may drop them.
 */
export const CLAIM = Symbol('claim');

export type ClaimingOptions<T = unknown> = CallOptions<T> & { [CLAIM]?: (task: SessionTask) => void };

/** A download, a stream or a poll: the arguments for `request`, with its own options taken out, and its work. */
export interface SpecialCall<T> {
  readonly method: string;
  readonly parameters: RequestParameters;
  readonly options: CallOptions;
  /** Is given the task once that has its kind, and before it runs. */
  readonly onTask?: ((task: SessionTask) => void) | undefined;
  /** Sent in place of the manager's, unless that has removed them. */
  readonly defaultHeaders?: Readonly<Record<string, string>>;
  readonly kind: TaskKind<T>;
}
