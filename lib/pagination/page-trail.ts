import { inspect, types } from 'node:util';
import { isPlainObject, isRecord } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { asWritten, checkHeaders, describesBody } from '../../core/http/headers';
import type { HTTPResponse } from '../../core/http/http-response';
import { hidesValues } from '../../core/url/hidden-values';
import { QueryFields, type ObjectFormat } from '../../core/url/query-fields';
import { ReferredURL } from '../../core/url/referred-url';
import { isSearchParams } from '../../core/web-classes';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { parameterTree } from '../../serializers/request/parameters/parameter-tree';
import { MAX_DEPTH, type RequestParameters } from '../../serializers/request/parameters/request-parameters';
import {
  carriesSecrets,
  firstHop,
  nextHop,
  notFollowed,
  portableHeaders,
  revalidating,
  withRequest,
  type Hop,
  type Origins,
} from '../pipeline/hop';
import type { SpecialCall } from '../task/call-options';
import { fetchData } from '../task/read-response';
import type { Task, TaskKind } from '../task/task';

/** The arguments of the call for one page. */
export interface PageCall extends Omit<SpecialCall<unknown>, 'kind'> {
  readonly path: string | URL;
  /** Set for a page that the cache may not answer, or that must be sent with the trust that its link gave it. */
  readonly kind?: TaskKind;
}

/** What paging needs to know of a manager. */
export interface PageSource {
  readonly origins: Origins;
  readonly requestSerializer: HTTPRequestSerializer;
}

/** Makes each page's call from the first. It remembers where it has been, and how far the way there is trusted. */
export class PageTrail {
  readonly #first: PageCall;
  readonly #manager: PageSource;
  readonly #mayRepeat: boolean;
  readonly #visited = new Set<string>();
  /** The present page's hop, if a server chose it and secrets may not reach it. */
  #followed: Hop | undefined;

  constructor(first: PageCall, manager: PageSource, mayRepeat: boolean) {
    this.#mayRepeat = mayRepeat;
    this.#first = first;
    this.#manager = manager;
    this.#visited.add(parametersKey(first.parameters));
  }

  /** The first call again, with `changes` laid over its parameters. */
  withParameters(changes: object, response: HTTPResponse): PageCall {
    const first = this.#first;
    const parameters = hasFields(first.parameters) && hasFields(changes) ? merged(first.parameters, changes) : changes;
    return this.#visit(parametersKey(parameters), this.#callWith(parameters, changes), response);
  }

  /** A GET of `url`, which the response to `task` gave. */
  async following(url: URL, task: Task, response: HTTPResponse): Promise<PageCall> {
    const { method, target } = task.request;
    if (method === 'GET') this.#visited.add(urlKey(target)).add(urlKey(response.request.target));
    return this.#visit(urlKey(url), await this.#callFor(url, task, response), response);
  }

  #callWith(parameters: object, changes: object): PageCall {
    const first = this.#first;
    this.#followed = undefined;
    const { methodsEncodingParametersInURL, objectFormat } = this.#serializer;
    if (!methodsEncodingParametersInURL.has(first.method.toUpperCase())) return { ...first, parameters };
    // A server that met `page=1&page=2` might give the first page for ever.
    const fields = new QueryFields(namesIn(changes, [], objectFormat), objectFormat);
    const options = { ...first.options, query: queryWithout(fields, first.options.query, objectFormat) };
    return { ...first, path: pathWithout(fields, first.path), parameters, options };
  }

  async #callFor(url: URL, task: Task, response: HTTPResponse): Promise<PageCall> {
    const { origins } = this.#manager;
    const { target } = task.request;
    const { body, multipart, headers = {}, query, requestSerializer, ...rest } = this.#first.options;
    const sent = withRequest(this.#followed ?? firstHop(task.request, origins, 'default'), task.request, origins);
    const answered = task.answered(sent, response);
    const policy = { allowInsecure: typeof rest.redirect === 'object' && rest.redirect.allowInsecure };
    const hop = (await nextHop(answered, response, url, { origins, policy }))!;

    const names = new Map<string, string | null>();
    const entries = Object.entries(checkHeaders(headers, undefined, names)).filter(
      ([name]) => !describesBody(name) && (name !== 'host' || url.origin === target.origin),
    );
    const kept = Object.fromEntries(entries);
    const page = { method: 'GET', path: ReferredURL.like(hop.request.target, hop.request.url), parameters: undefined };
    this.#followed = carriesSecrets(hop) ? undefined : hop;
    if (!this.#followed) {
      const { objectFormat } = this.#serializer;
      // A link usually repeats the call's query, or advances it, so its own fields win.
      const others = queryWithout(QueryFields.of(url, objectFormat), query, objectFormat);
      return { ...page, options: { ...rest, headers: asWritten(kept, names), query: others, requestSerializer } };
    }
    // Without the manager's headers and credentials, such a page would be another listing than the one asked for.
    if (origins.trustInNamed(url) === 'own') {
      const stranger = (origins.has(url) ? response.request.target : url).origin;
      const why = "the way there crosses origins, and it would be sent the manager's credentials.";
      const advice = answered.trust === 'untrusted' ? 'the origins on the way' : stranger;
      throw notFollowed(response, url, `${why} Add ${advice} to trustedOrigins to permit that.`);
    }
    // The call's query and request serializer, which holds headers, are left behind with its other secrets.
    const kind: TaskKind = (each, { request, cacheMode }) =>
      fetchData(each, withRequest({ ...hop, cacheMode }, request, origins));
    return { ...page, options: { ...rest, headers: asWritten(portableHeaders(kept), names) }, kind };
  }

  get #serializer(): HTTPRequestSerializer {
    return this.#first.options.requestSerializer ?? this.#manager.requestSerializer;
  }

  #visit(key: string, call: PageCall, response: HTTPResponse): PageCall {
    if (!this.#visited.has(key)) {
      this.#visited.add(key);
      return call;
    }
    // The cache would give the last page again, where the server has moved on.
    if (this.#mayRepeat) return { ...call, kind: (task, hop) => (call.kind ?? fetchData)(task, revalidating(hop)) };
    const reason =
      'the next page is one that has been read already, so the pages go round in a loop. ' +
      'If that is how this API marks its last page, have the next option return nothing there. ' +
      'If its cursor stays the same from page to page, set both next and maxPages.';
    throw new HTTPSessionError('ERR_REDIRECT', reason, { response });
  }
}

function urlKey({ origin, pathname, search }: Readonly<URL>): string {
  return origin + pathname + search;
}

/** A cursor that is null or undefined asks for the first page, as no cursor does. */
function parametersKey(parameters: RequestParameters): string {
  const given = parameters ?? {};
  let set: unknown = hasFields(given)
    ? Object.fromEntries(Object.entries(given).filter(([, value]) => value != null))
    : given;
  try {
    // As they are sent, since cursors with private fields all print alike.
    set = parameterTree(set, { maxDepth: MAX_DEPTH, allowsFiles: true });
  } catch {
    // A user's serializer may take what ours refuse.
  }
  return inspect(set, { sorted: true, depth: null, maxArrayLength: null, maxStringLength: null });
}

/** Plain objects merge by field, so that `page.size` stays beside a new `page.number`. Anything else is replaced. */
function merged(parameters: object, changes: object, depth = 1): object {
  const entries = Object.entries(changes).map(([key, value]: [string, unknown]) => {
    const old: unknown = Object.hasOwn(parameters, key) && Reflect.get(parameters, key);
    return [key, isPlainObject(old) && isPlainObject(value) && depth < DEEPEST ? merged(old, value, depth + 1) : value];
  });
  return { ...parameters, ...(Object.fromEntries(entries) as object) };
}

/** Deeper objects count as a whole, which also ends a cycle. The serializer reports one. */
const DEEPEST = 8;

function hasFields(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && !hidesValues(value);
}

function queryWithout(
  fields: QueryFields,
  query: RequestParameters,
  format: ObjectFormat,
  parents: string[] = [],
): RequestParameters {
  if (!query) return undefined;
  const kept = entriesOf(query).flatMap(([key, value]): [string, unknown][] => {
    const keys = [...parents, key];
    if (!fields.overlaps(nameOf(keys, format))) return [[key, value]];
    return isRecord(value) && keys.length < DEEPEST ? [[key, queryWithout(fields, value, format, keys)]] : [];
  });
  if (types.isMap(query)) return new Map(kept);
  return isSearchParams(query) ? new URLSearchParams(kept as [string, string][]) : Object.fromEntries(kept);
}

function pathWithout(fields: QueryFields, path: string | URL): string {
  return String(path).replace(/^([^?#]*)\?([^#]*)/, (_, start: string, query: string) => {
    const kept = fields.othersIn(query);
    return kept ? `${start}?${kept}` : start;
  });
}

function namesIn(parameters: object, parents: string[], format: ObjectFormat): string[] {
  return entriesOf(parameters).flatMap(([key, value]) => {
    const keys = [...parents, key];
    return hasFields(value) && keys.length < DEEPEST ? namesIn(value, keys, format) : [nameOf(keys, format)];
  });
}

function nameOf([root, ...keys]: string[], format: ObjectFormat): string {
  return root + keys.map((key) => (format === 'dots' ? `.${key}` : `[${key}]`)).join('');
}

function entriesOf(parameters: object): [string, unknown][] {
  if (!(Symbol.iterator in parameters) || Array.isArray(parameters)) return Object.entries(parameters);
  return Array.from(parameters as Iterable<[unknown, unknown]>, ([key, value]) => [String(key), value]);
}
