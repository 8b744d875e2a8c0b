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
import { XMLResponseSerializer } from '../../serializers/response/xml-response-serializer';

export type Part = HTTPRequestSerializer | HTTPResponseSerializer | SecurityPolicy;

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

/** The first class in a part that only the user's code can supply. */
export function customClassIn(part: ArchivedPart): string | undefined {
  if (part.isCustom || !Object.hasOwn(CLASSES, part.class)) return part.class;
  return [...(part.members ?? []), ...Object.values(part.hosts ?? {})]
    .map(customClassIn)
    .find((name) => name !== undefined);
}

/** For a part with no custom class. `own`, the constructor's, gives what the archive has left out. */
export function rebuildPart(part: ArchivedPart, own: Part | undefined, hasSecrets: boolean): Part {
  const type = CLASSES[part.class]!;
  const isLeftOut = ([name]: [string, unknown]): boolean =>
    name === 'clientCertificate' ? !hasSecrets : (part.functions ?? []).includes(name);
  const leftOut = Object.entries(own?.constructor === type ? own.options : {}).filter(isLeftOut);
  const options: Record<string, unknown> = { ...part.options, ...Object.fromEntries(leftOut) };
  if (part.members) {
    const owns = own instanceof CompoundResponseSerializer ? own.serializers : [];
    const ownLike = ({ class: name }: ArchivedPart) => owns.find((each) => each.constructor === CLASSES[name]);
    const members = part.members.map((member) => rebuildPart(member, ownLike(member), hasSecrets));
    return new CompoundResponseSerializer(members as HTTPResponseSerializer[], options);
  }
  const ownHosts = own instanceof SecurityPolicy ? own.hosts : {};
  if (part.hosts)
    options.hosts = mapValues(part.hosts, (entry, host) => rebuildPart(entry, ownHosts[host], hasSecrets));
  return new type(options as never);
}

function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  map: (value: From, name: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value, name)]));
}
