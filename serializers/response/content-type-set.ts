import { HTTPSessionError } from '../../core/http-session-error';
import { matchesMediaType, parseMediaPattern, parseMediaType, type MediaType } from '../../core/http/media-type';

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
