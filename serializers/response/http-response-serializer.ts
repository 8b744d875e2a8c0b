import type { TaskControl } from '../../core/async/task-control';
import { checkOptions, rule, type Rule, type Rules } from '../../core/check-options';
import { HTTPSessionError, invalidConfig, messageOf } from '../../core/http-session-error';
import { credentialInURL } from '../../core/http/credential';
import { HTTPResponse, statusLine, type ResponseHead } from '../../core/http/http-response';
import { matchesMediaType, parseMediaPattern, parseMediaType, type MediaType } from '../../core/http/media-type';
import { RawResponse } from '../../core/http/raw-response';
import type { TaskMetrics } from '../../core/task-metrics';
import { decodeJSON, JSON_TYPES } from './text-decoding';

/** What a response with no Content-Type is taken to be (RFC 9110 §8.3). */
const UNLABELLED = parseMediaType('application/octet-stream')!;

/** An immutable list of media types, which may hold wildcards and suffixes. */
export class ContentTypeSet {
  readonly names: readonly string[];
  /** The Accept header that asks for these types. */
  readonly accept: string;
  readonly #patterns: readonly MediaType[];

  constructor(names: Iterable<string>) {
    this.names = Object.freeze([...new Set(names)]);
    this.#patterns = this.names.map(toPattern);
    // Accept has no way to ask for a suffix (RFC 9110 §12.5.1), so such a pattern asks for its whole range.
    const ranges = this.#patterns.map(({ type, subtype }) => {
      return subtype.startsWith('*+') ? `${type}/*;q=0.8` : `${type}/${subtype}`;
    });
    this.accept = [...new Set(ranges)].join(', ') || '*/*';
  }

  has(contentType: string | undefined): boolean {
    const type = parseMediaType(contentType) ?? UNLABELLED;
    return this.#patterns.some((pattern) => matchesMediaType(pattern, type));
  }
}

function toPattern(name: unknown, index: number): MediaType {
  const pattern = typeof name === 'string' && parseMediaPattern(name);
  if (pattern) return pattern;
  throw new HTTPSessionError(
    'ERR_INVALID_CONFIG',
    `item ${index} of "acceptableContentTypes" must be a media type, such as "text/csv", "image/*" or "+json".`,
  );
}

export interface HTTPResponseSerializerOptions {
  /** The statuses that count as success. Any other is `ERR_STATUS`. Default: 200 to 299. */
  acceptableStatusCodes?: Iterable<number> | undefined;
  /**
   * The types to ask for and to accept, such as `text/csv`, `image/*` or `+json`. Any other is `ERR_CONTENT_TYPE`.
   * Default: the types of the serializer's format, or any type if it has none.
   *
   * `application/json` matches every `+json` type. Case and parameters are ignored. A response with no Content-Type
   * counts as `application/octet-stream`, and an empty body is never of the wrong type.
   */
  acceptableContentTypes?: Iterable<string> | undefined;
}

const aList = rule('an array, a Set or another iterable', (value) => {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
});
const RULES: Rules<HTTPResponseSerializerOptions> = { acceptableStatusCodes: aList, acceptableContentTypes: aList };
const SUCCESSFUL = Object.freeze(Array.from({ length: 100 }, (_, index) => 200 + index));
const JSON_TYPE_SET = new ContentTypeSet(JSON_TYPES);

/**
 * Checks a response's status and type, and gives its body as a `Buffer`. Override `decode` to read a format of your
 * own.
 *
 * The status is checked first, then the type, then the body. In an error's `response.data`, JSON under a JSON type is
 * parsed, even by the raw and text serializers. A body that a serializer of text cannot use is a string if it is valid
 * text, and a `Buffer` otherwise.
 *
 * @example
 * class LinesSerializer extends HTTPResponseSerializer {
 *   override decode(body: Buffer) {
 *     return body.toString().split('\n');
 *   }
 * }
 */
export class HTTPResponseSerializer {
  /** @internal Every option of the class, so that a misspelt one is compared with them all. */
  static readonly optionRules: Readonly<Record<string, Rule>> = RULES;

  #statusCodes: readonly number[] = SUCCESSFUL;
  #contentTypes: ContentTypeSet | undefined;

  constructor(options: HTTPResponseSerializerOptions = {}) {
    checkOptions(options, new.target.optionRules);
    this.acceptableStatusCodes = options.acceptableStatusCodes;
    this.acceptableContentTypes = options.acceptableContentTypes;
  }

  /** The statuses that count as success. Assign a new list to change them, or `undefined` for 200 to 299. */
  get acceptableStatusCodes(): readonly number[] {
    return this.#statusCodes;
  }

  set acceptableStatusCodes(codes: Iterable<number> | undefined) {
    checkOptions({ acceptableStatusCodes: codes }, RULES);
    this.#statusCodes = codes ? Object.freeze([...new Set(codes)].map(checkStatus)) : SUCCESSFUL;
  }

  /** The types to ask for and to accept. Assign a new list to change them, or `undefined` for any. */
  get acceptableContentTypes(): readonly string[] | undefined {
    return this.#contentTypes?.names;
  }

  set acceptableContentTypes(types: Iterable<string> | undefined) {
    checkOptions({ acceptableContentTypes: types }, RULES);
    this.#contentTypes = types && new ContentTypeSet(types);
  }

  /** The Accept header of a request that sets none. */
  get accept(): string {
    return this.#contentTypes?.accept ?? '*/*';
  }

  /** The constructor options that reproduce the present state. */
  get options(): HTTPResponseSerializerOptions {
    return { acceptableStatusCodes: this.#statusCodes, acceptableContentTypes: this.#contentTypes?.names };
  }

  acceptsStatus(status: number): boolean {
    return this.#statusCodes.includes(status);
  }

  /** Takes a Content-Type header. A response with none counts as `application/octet-stream`. */
  acceptsContentType(contentType: string | undefined): boolean {
    return this.#contentTypes?.has(contentType) ?? true;
  }

  /**
   * Turns the whole body, which may be empty, into the response's `data`. It may be async. What it throws or rejects
   * with becomes `ERR_DECODE`.
   */
  decode(body: Buffer, _head: ResponseHead): unknown {
    return body;
  }

  /**
   * An independent serializer of the same class. It calls the constructor with `options`, so a subclass whose
   * constructor needs something else overrides this.
   */
  copy(): this {
    return new (this.constructor as new (options: HTTPResponseSerializerOptions) => this)(this.options).adoptStateOf(
      this,
    );
  }

  /** @internal Takes on the state of `original`, since a subclass's constructor may have ignored its options. */
  protected adoptStateOf(original: this): this {
    for (const [name, value] of Object.entries({ ...original, ...original.options })) {
      if (name in this) Reflect.set(this, name, value);
    }
    return this;
  }

  /** @internal Whether a compound serializer should hand it a response of this type. */
  claimsContentType(contentType: string | undefined): boolean {
    return this.acceptsContentType(contentType);
  }

  /** @internal The form in which an error holds a body that could not be decoded. */
  undecodedBody(body: Buffer, _head: ResponseHead, _isRefused?: boolean): unknown {
    return body;
  }

  /** @internal Validates and decodes a response. It gives a promise only if `decode` does. */
  serialize(head: ResponseHead, body: Buffer, metrics: TaskMetrics): HTTPResponse | Promise<HTTPResponse> {
    const refusal = this.#validate(head, body);
    if (refusal) return this.#refuse(refusal, head, body, metrics);
    try {
      const data = this.decode(body, head);
      if (!isThenable(data)) return new HTTPResponse(head, data, metrics);
      return Promise.resolve(data).then(
        (value) => new HTTPResponse(head, value, metrics),
        (cause) => this.#failDecoding(cause, head, body, metrics),
      );
    } catch (cause) {
      return this.#failDecoding(cause, head, body, metrics);
    }
  }

  #failDecoding(cause: unknown, head: ResponseHead, body: Buffer, metrics: TaskMetrics): never {
    controlOf(head)?.throwIfAborted(); // Nobody is left to read the body, which may be large.
    const response = new HTTPResponse(head, this.undecodedBody(body, head), metrics);
    if (cause instanceof HTTPSessionError) throw cause.within({ response });
    const reason = `the response could not be decoded: ${messageOf(cause)}`;
    throw new HTTPSessionError('ERR_DECODE', reason, { response, cause });
  }

  #validate(head: ResponseHead, body: Buffer): HTTPSessionError | undefined {
    if (!this.acceptsStatus(head.status)) {
      const advice = `Its body is in the error's response.data. ${adviseOnStatus(head)}`;
      return new HTTPSessionError('ERR_STATUS', `the server answered ${statusLine(head)}. ${advice}`);
    }
    const contentType = head.headers['content-type'];
    if (body.length === 0 || this.acceptsContentType(contentType)) return undefined;
    const expected = this.#contentTypes?.names.join(' or ') || 'another type';
    return new HTTPSessionError('ERR_CONTENT_TYPE', `expected ${expected} but got ${adviseOn(contentType)}`);
  }

  /** Fails with `refusal`, holding the most useful form of the body. A fault in that must not hide the refusal. */
  #refuse(refusal: HTTPSessionError, head: ResponseHead, body: Buffer, metrics: TaskMetrics): Promise<never> {
    const contentType = head.headers['content-type'];
    const failWith = (data: unknown): never => {
      controlOf(head)?.throwIfAborted();
      const useful = data === body ? this.undecodedBody(body, head, true) : data;
      throw refusal.within({ response: new HTTPResponse(head, useful, metrics) });
    };
    // An API that serves files or text still explains its failures in JSON.
    const orJSON = (data: unknown): unknown =>
      (data === body || typeof data === 'string') && JSON_TYPE_SET.has(contentType)
        ? decodeJSON(body, contentType, {})
        : data;
    let data: unknown;
    try {
      data = body.length === 0 || this.acceptsContentType(contentType) ? this.decode(body, head) : body;
      if (isThenable(data))
        return Promise.resolve(data)
          .then(orJSON)
          .then(failWith, () => failWith(body));
      data = orJSON(data);
    } catch {
      data = body;
    }
    return failWith(data);
  }
}

/** What stops the task that is decoding this response. Undefined if a program calls `decode` by itself. */
export function controlOf(head: ResponseHead): TaskControl | undefined {
  return head instanceof RawResponse ? head.body.decodedFor : undefined;
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

function checkStatus(status: number): number {
  if (Number.isInteger(status) && status >= 100 && status <= 999) return status;
  throw invalidConfig('"acceptableStatusCodes" must hold whole numbers from 100 to 999.');
}

function adviseOn(contentType: string | undefined): string {
  const parsed = parseMediaType(contentType);
  if (!parsed) return 'no valid Content-Type. Add "*/*" to acceptableContentTypes to decode it all the same.';
  const other = parsed.type === 'text' ? 'TextResponseSerializer' : 'another response serializer';
  return `${parsed.type}/${parsed.subtype}. Add it to acceptableContentTypes, or use ${other}.`;
}

function adviseOnStatus({ status, request }: ResponseHead): string {
  if (status !== 401) return `If ${status} is no failure, add it to the response serializer's acceptableStatusCodes.`;
  const sendsUser = credentialInURL(request.target) && !request.omits('authorization');
  if (sendsUser || request.headers.authorization !== undefined) return 'Check the credentials that were sent.';
  return `The request had no Authorization header. If it needs one, check the manager's "authenticators", "credential" or "headers".`;
}
