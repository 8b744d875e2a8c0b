import { isRecord } from '../../core/check-options';
import { harmlessHeaders, type HeaderChanges } from '../../core/http/headers';
import { SecurityPolicy } from '../../security/trust/security-policy';
import { HTTPRequestSerializer, MultipartRequestSerializer } from '../../serializers/request/http-request-serializer';
import { JSONRequestSerializer } from '../../serializers/request/json-request-serializer';
import { PropertyListRequestSerializer } from '../../serializers/request/property-list-request-serializer';
import { CompoundResponseSerializer } from '../../serializers/response/compound-response-serializer';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { JSONResponseSerializer } from '../../serializers/response/json-response-serializer';
import { PropertyListResponseSerializer } from '../../serializers/response/property-list-response-serializer';
import { TextResponseSerializer } from '../../serializers/response/text-response-serializer';
import { WorkerResponseSerializer } from '../../serializers/response/worker-response-serializer';
import { XMLResponseSerializer } from '../../serializers/response/xml-response-serializer';
import { conflict, digestOf, missing } from './session-archive';

type Part = HTTPRequestSerializer | HTTPResponseSerializer | SecurityPolicy;

/** A serializer or a security policy, as JSON. */
export interface ArchivedPart {
  readonly class: string;
  /** A user's subclass, whose code an archive cannot hold. */
  readonly isCustom?: true;
  readonly options: Record<string, unknown>;
  /** The names of the options that were functions, if any. */
  readonly functions?: string[];
  /** A compound serializer's. */
  readonly members?: ArchivedPart[];
  /** A security policy's. */
  readonly hosts?: Record<string, ArchivedPart>;
}

/** What an archive says of the secrets that it lacks. */
interface Omissions {
  readonly includesSecrets: boolean;
  readonly cleared: readonly string[] | undefined;
}

// The keys are what archives hold, so they stay the same even if a bundler renames the classes.
const CLASSES: Readonly<Record<string, new (options: never) => Part>> = {
  HTTPRequestSerializer,
  JSONRequestSerializer,
  MultipartRequestSerializer,
  PropertyListRequestSerializer,
  HTTPResponseSerializer,
  JSONResponseSerializer,
  TextResponseSerializer,
  XMLResponseSerializer,
  PropertyListResponseSerializer,
  WorkerResponseSerializer,
  CompoundResponseSerializer,
  SecurityPolicy,
};

export function archivePart(part: Part, includeSecrets: boolean): ArchivedPart {
  const name = Object.keys(CLASSES).find((each) => CLASSES[each] === part.constructor);
  const { hosts, clientCertificate, headers, ...options } = part.options as Record<string, unknown>;
  if (isRecord(headers)) options.headers = archiveHeaders(headers as HeaderChanges, includeSecrets);
  if (includeSecrets) options.clientCertificate = clientCertificate;
  const functions = Object.keys(options).filter((each) => typeof options[each] === 'function');
  const archive = (each: Part): ArchivedPart => archivePart(each, includeSecrets);
  return {
    class: name ?? part.constructor.name,
    ...(!name && { isCustom: true }),
    options,
    ...(functions.length > 0 && { functions }),
    ...(part instanceof CompoundResponseSerializer && { members: part.serializers.map(archive) }),
    ...(part instanceof SecurityPolicy && { hosts: mapValues(part.hosts, archive) }),
  };
}

export function archiveHeaders(headers: HeaderChanges, includeSecrets: boolean): HeaderChanges {
  if (includeSecrets) return headers;
  return { ...harmlessHeaders(headers), ...Object.fromEntries(Object.entries(headers).filter(([, v]) => v === null)) };
}

/** Names the pieces of a part that an archive may leave out as secrets. Undefined if `value` is no part. */
export function secretsIn(name: string, value: unknown): string[] | undefined {
  if (value instanceof HTTPRequestSerializer) return Object.keys(value.headerChanges).map((each) => `${name}.${each}`);
  if (!(value instanceof SecurityPolicy)) return undefined;
  const ofHosts = Object.entries(value.hosts).flatMap(([host, policy]) => secretsIn(`${name}.${host}`, policy)!);
  return value.options.clientCertificate ? [`${name}.clientCertificate`, ...ofHosts] : ofHosts;
}

/** `serializer` with these headers set. Others may be using it, so any change is made to a copy. */
export function withHeaders(serializer: HTTPRequestSerializer, headers: HeaderChanges): HTTPRequestSerializer {
  const changes = Object.entries(headers).filter(([name, value]) => serializer.headerChanges[name] !== value);
  const result = changes.length > 0 ? serializer.copy() : serializer;
  for (const [name, value] of changes) result.setHeader(name, value);
  return result;
}

/** The constructor's own part if it is the one that was archived, since that still has its code. Otherwise a new one. */
export function restoredPart(name: string, archived: ArchivedPart, own: Part, contents: Omissions): Part {
  const cleared = secretsIn(name, own)?.filter((each) => contents.cleared?.includes(each)) ?? [];
  if (own instanceof HTTPRequestSerializer) {
    // Headers come and go while a program runs, so they are carried over and not compared.
    const kept = Object.entries(own.headerChanges).filter(([header]) => !cleared.includes(`${name}.${header}`));
    const headers = { ...Object.fromEntries(kept), ...(archived.options.headers as HeaderChanges) };
    const present = archivePart(own, true);
    archived = { ...archived, options: { ...archived.options, headers } };
    if (digestOf(archived) === digestOf({ ...present, options: { ...present.options, headers } })) {
      if (cleared.length === 0) return withHeaders(own, headers);
      return Object.assign(own.copy(), { headerChanges: headers });
    }
  } else if (cleared.length === 0 && digestOf(archived) === digestOf(archivePart(own, contents.includesSecrets))) {
    return own;
  }
  const rebuilt = rebuildPart(name, archived, own, contents);
  if (own instanceof SecurityPolicy && unpins(own, rebuilt as SecurityPolicy)) {
    throw conflict('its security policy leaves a host unpinned that the constructor pins', name);
  }
  return rebuilt;
}

/** `own`, the constructor's, gives what the archive has left out. `path` starts with the option's name. */
function rebuildPart(path: string, part: ArchivedPart, own: Part | undefined, contents: Omissions): Part {
  if (part.isCustom || !Object.hasOwn(CLASSES, part.class))
    throw missing(`the class ${part.class}`, path.split('.')[0]!);
  const type = CLASSES[part.class]!;
  const isLeftOut = ([name]: [string, unknown]): boolean | undefined =>
    name === 'clientCertificate'
      ? !contents.includesSecrets && !contents.cleared?.includes(`${path}.${name}`)
      : part.functions?.includes(name);
  const leftOut = Object.entries(own?.constructor === type ? own.options : {}).filter(isLeftOut);
  const options: Record<string, unknown> = { ...part.options, ...Object.fromEntries(leftOut) };
  if (part.members) {
    const owns = own instanceof CompoundResponseSerializer ? own.serializers : [];
    const ownLike = ({ class: name }: ArchivedPart) => owns.find((each) => each.constructor === CLASSES[name]);
    const members = part.members.map((member) => rebuildPart(path, member, ownLike(member), contents));
    return new CompoundResponseSerializer(members as HTTPResponseSerializer[], options);
  }
  const ownHosts = own instanceof SecurityPolicy ? own.hosts : {};
  const rebuildHost = (entry: ArchivedPart, host: string) =>
    rebuildPart(`${path}.${host}`, entry, ownHosts[host], contents);
  if (part.hosts) options.hosts = mapValues(part.hosts, rebuildHost);
  return new type(options as never);
}

function unpins(own: SecurityPolicy, archived: SecurityPolicy): boolean {
  // One name under each pattern, and one under none.
  const patterns = ['*.invalid', ...Object.keys({ ...own.hosts, ...archived.hosts })];
  const hosts = patterns.map((pattern) => pattern.replace('*', 'any'));
  return hosts.some((host) => own.requiresTLS(host) && !archived.requiresTLS(host));
}

function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  map: (value: From, name: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value, name)]));
}
