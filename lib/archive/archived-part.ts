import { isRecord } from '../../core/check-options';
import { harmlessHeaders, type HeaderChanges } from '../../core/headers';
import { SecurityPolicy } from '../../security/trust/security-policy';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { JSONRequestSerializer } from '../../serializers/request/json-request-serializer';
import { MultipartRequestSerializer } from '../../serializers/request/multipart-request-serializer';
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
  const archive = (each: Part): ArchivedPart => archivePart(each, includeSecrets);
  return {
    class: name ?? part.constructor.name,
    ...(!name && { isCustom: true }),
    options,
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

/** For a part with no custom class. */
export function rebuildPart({ class: name, options, members, hosts }: ArchivedPart): Part {
  if (members) return new CompoundResponseSerializer(members.map(rebuildPart) as HTTPResponseSerializer[], options);
  return new CLASSES[name]!({ ...options, ...(hosts && { hosts: mapValues(hosts, rebuildPart) }) } as never);
}

function mapValues<From, To>(record: Readonly<Record<string, From>>, map: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value)]));
}
