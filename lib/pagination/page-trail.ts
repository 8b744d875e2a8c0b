import { inspect } from 'node:util';
import { isRecord } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders, describesBody, harmlessHeaders } from '../../core/http/headers';
import { PARAMETERS_IN_URL, type HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import { withUserOf } from '../../core/http/location';
import { bareURL } from '../../core/redaction';
import { QueryFields } from '../../core/url/query-fields';
import { isSearchParams } from '../../core/web-classes';
import type { RequestParameters } from '../../serializers/request/request-parameters';
import type { OriginScope } from '../pipeline/origin-scope';
import type { CallOptions } from '../task/call-options';
import { readOneResponse, TASK_KIND, type TaskKind } from '../task/task-run';

/** The arguments of the call for one page. */
export interface PageCall {
  readonly method: string;
  readonly path: string | URL;
  readonly parameters: RequestParameters;
  readonly options: CallOptions;
}

/** Makes each page's call from the first. It remembers where it has been, and whether secrets may still travel. */
export class PageTrail {
  readonly #first: PageCall;
  readonly #origins: OriginScope;
  readonly #visited = new Set<string>();
  #carriesSecrets = true;

  constructor(first: PageCall, origins: OriginScope) {
    this.#first = first;
    this.#origins = origins;
    this.#visited.add(parametersKey(first.parameters));
  }

  /** The first call again, with `changes` laid over its parameters. */
  withParameters(changes: object, response: HTTPResponse): PageCall {
    const first = this.#first;
    const parameters = isRecord(first.parameters) && isRecord(changes) ? { ...first.parameters, ...changes } : changes;
    this.#visit(parametersKey(parameters), response);
    this.#carriesSecrets = true;
    if (!PARAMETERS_IN_URL.has(first.method.toUpperCase())) return { ...first, parameters };
    // A server that met `page=1&page=2` might give the first page for ever.
    const fields = fieldsOf(changes);
    const options = { ...first.options, query: queryWithout(fields, first.options.query) };
    return { ...first, path: pathWithout(fields, first.path), parameters, options };
  }

  /** A GET of `url`, which the response to `sent` gave. */
  following(url: URL, sent: HTTPRequest, response: HTTPResponse): PageCall {
    const from = response.request.target;
    if (sent.method === 'GET') this.#visited.add(urlKey(sent.target)).add(urlKey(from));
    this.#visit(urlKey(url), response);
    this.#carriesSecrets &&= this.#origins.carriesVia(sent.target, from, url);
    this.#assertMayFollow(url, response);

    const { body, multipart, headers = {}, query, requestSerializer, ...rest } = this.#first.options;
    const kept = Object.entries(checkHeaders(headers)).filter(
      ([name]) => !describesBody(name) && (name !== 'host' || url.origin === sent.target.origin),
    );
    // A request serializer holds headers too. A link usually repeats the query, or moves it on a page.
    const options = this.#carriesSecrets
      ? { ...rest, headers: kept, query: queryWithout(QueryFields.of(url), query), requestSerializer }
      : { ...rest, headers: harmlessHeaders(Object.fromEntries(kept)), [TASK_KIND]: readUntrusted(url) };
    const path = this.#carriesSecrets ? withUserOf(sent.target, url) : url;
    return { method: 'GET', path, parameters: undefined, options };
  }

  #visit(key: string, response: HTTPResponse): void {
    if (!this.#visited.has(key)) return void this.#visited.add(key);
    const reason =
      'the next page is one that has been read already, so the pages go round in a loop. ' +
      'If that is how this API marks its last page, have the next option return nothing there.';
    throw new HTTPSessionError('ERR_REDIRECT', reason, { response });
  }

  #assertMayFollow(url: URL, response: HTTPResponse): void {
    const refuse = (why: string): never => {
      throw new HTTPSessionError('ERR_REDIRECT', `did not go on to the page at ${bareURL(url)}: ${why}`, { response });
    };
    const from = response.request.target;
    const { redirect } = this.#first.options;
    const allowsInsecure = typeof redirect === 'object' && redirect.allowInsecure;
    if (from.protocol === 'https:' && url.protocol === 'http:' && !allowsInsecure) {
      refuse('it leaves https for plain http. Set redirect.allowInsecure on the call to permit that.');
    }
    // The manager would take this URL for one that its owner had named, and add its headers and credentials.
    if (!this.#carriesSecrets && this.#origins.includes(url)) {
      refuse(
        "the way there crosses origins, and it would be sent the manager's credentials. " +
          `Add ${(this.#origins.includes(from) ? url : from).origin} to trustedOrigins to permit that.`,
      );
    }
  }
}

function urlKey({ origin, pathname, search }: Readonly<URL>): string {
  return origin + pathname + search;
}

/** A cursor that is null or undefined asks for the first page, as no cursor does. */
function parametersKey(parameters: RequestParameters): string {
  const given = parameters ?? {};
  const set = isRecord(given) ? Object.fromEntries(Object.entries(given).filter(([, value]) => value != null)) : given;
  return inspect(set, { sorted: true, depth: null, maxArrayLength: null, maxStringLength: null });
}

function readUntrusted(url: URL): TaskKind {
  return (run) => readOneResponse(Object.assign(run, { untrustedURL: url }));
}

/** Deeper objects count as a whole, which also ends a cycle. The serializer reports one. */
const DEEPEST = 8;

function fieldsOf(parameters: object): QueryFields {
  return new QueryFields(namesIn(parameters, []));
}

function queryWithout(fields: QueryFields, query: RequestParameters, parents: string[] = []): RequestParameters {
  if (!query) return undefined;
  const kept = entriesOf(query).flatMap(([key, value]): [string, unknown][] => {
    const keys = [...parents, key];
    if (!fields.overlaps(nameOf(keys))) return [[key, value]];
    return isRecord(value) && keys.length < DEEPEST ? [[key, queryWithout(fields, value, keys)]] : [];
  });
  return isSearchParams(query) ? new URLSearchParams(kept as [string, string][]) : Object.fromEntries(kept);
}

function pathWithout(fields: QueryFields, path: string | URL): string {
  return String(path).replace(/^([^?#]*)\?([^#]*)/, (_, start: string, query: string) => {
    const kept = fields.othersIn(query);
    return kept ? `${start}?${kept}` : start;
  });
}

function namesIn(parameters: object, parents: string[]): string[] {
  return entriesOf(parameters).flatMap(([key, value]) => {
    const keys = [...parents, key];
    return isRecord(value) && keys.length < DEEPEST ? namesIn(value, keys) : [nameOf(keys)];
  });
}

function nameOf([root, ...keys]: string[]): string {
  return root + keys.map((key) => `[${key}]`).join('');
}

function entriesOf(parameters: object): [string, unknown][] {
  if (!(Symbol.iterator in parameters) || Array.isArray(parameters)) return Object.entries(parameters);
  return Array.from(parameters as Iterable<[unknown, unknown]>, ([key, value]) => [String(key), value]);
}
