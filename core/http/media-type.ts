import { LRU } from '../lru';
import { firstValues, parseParameters, quote } from './header-parameters';

/** A Content-Type, in lower case. */
export interface MediaType {
  readonly type: string;
  readonly subtype: string;
  /** `json` for `application/problem+json` (RFC 6838 §4.2.8). */
  readonly suffix: string | undefined;
  readonly charset: string | undefined;
}

// Servers also send the whole value in quotes, or twice with a comma between, so this reads only as far as it must.
const ESSENCE = /^[\s"']*([\w!#$&^.+*-]{1,127})\/([\w!#$&^.+*-]{1,127})(?=$|[\s;,"'])/;
const PATTERN = /^(?:\*\/\*|(?:(?:\*|[\w.-]+)\/\*)?\+[\w.-]+|[\w.-]+\/(?:\*|[\w!#$&^.+-]+))$/;

const CACHED_LENGTH = 128;
const cache = new LRU<MediaType>(256);

/** Undefined for a header that is absent or is not a media type. */
export function parseMediaType(contentType: string | undefined): MediaType | undefined {
  if (!contentType) return undefined;
  const cached = cache.get(contentType);
  if (cached) return cached;
  const parsed = parse(contentType.toLowerCase());
  if (parsed && contentType.length <= CACHED_LENGTH) cache.set(contentType, parsed);
  return parsed;
}

/** Reads `text/csv`, `text/*`, `+json` and the like. Undefined for anything else. */
export function parseMediaPattern(pattern: string): MediaType | undefined {
  const bare = pattern.split(';', 1)[0]!.trim().toLowerCase();
  return PATTERN.test(bare) ? parse(bare.startsWith('+') ? `*/*${bare}` : bare) : undefined;
}

/** `application/json` also stands for every `+json` type, as `application/xml` does for `+xml` (RFC 6839). */
export function matchesMediaType(pattern: MediaType, { type, subtype, suffix }: MediaType): boolean {
  if (pattern.type === 'application' && pattern.subtype === suffix) return true;
  if (pattern.type !== type && pattern.type !== '*') return false;
  return pattern.subtype === subtype || (pattern.subtype[0] === '*' && (!pattern.suffix || pattern.suffix === suffix));
}

// A quoted string is matched whole, so that a "; boundary=" inside another parameter is left alone.
const PARAMETER = /(?:[^;"]|"(?:[^"\\]|\\.)*"?)+/g;
const BOUNDARY = /^boundary\s*=/i;

/** The Content-Type of a multipart body. Any multipart type that was requested is kept, but with this boundary. */
export function multipartType(requested: string | undefined, boundary: string): string {
  const type = requested && /^\s*multipart\//i.test(requested) ? requested : 'multipart/form-data';
  const kept = Array.from(type.matchAll(PARAMETER), ([each]) => each.trim()).filter(
    (each) => each && !BOUNDARY.test(each),
  );
  return [...kept, `boundary=${/^[\w.+-]+$/.test(boundary) ? boundary : quote(boundary)}`].join('; ');
}

function parse(text: string): MediaType | undefined {
  const [essence, type, subtype] = ESSENCE.exec(text) ?? [];
  if (!essence || !type || !subtype) return undefined;
  const plus = subtype.lastIndexOf('+');
  const suffix = plus < 0 ? undefined : subtype.slice(plus + 1);
  const charset = firstValues(parseParameters('content-type', text, essence.length)).get('charset');
  return { type, subtype, suffix, charset: charset?.replace(/["'\\]/g, '').trim() || undefined };
}
