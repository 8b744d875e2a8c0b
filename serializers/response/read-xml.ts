import { HTTPSessionError } from '../../core/http-session-error';
import { parseMediaType } from '../../core/http/media-type';
import { lazy } from '../../core/lazy';
import { decodeText, wideEncodingOf, type TextDecodingOptions } from './text-decoding';

/**
 * Why a document cannot be read, in words that quote none of it. `readXML` adds the position, which is where it has
 * got to unless `offset` says otherwise.
 */
export class XMLError extends Error {
  constructor(
    reason: string,
    readonly offset?: number,
  ) {
    super(reason);
  }
}

/** Room for the deepest property list that we write, and shallow enough for a schema to walk by recursion. */
export const MAX_ELEMENT_DEPTH = 512;
const MAX_ENTITY_DEPTH = 32;

// V8 hashes a string of more than 16,383 characters by its length alone, so many such keys take quadratic time.
export const MAX_NAME_LENGTH = 10_000;

export function checkName(name: string): string {
  if (name.length <= MAX_NAME_LENGTH) return name;
  throw new XMLError(`a name or key is longer than the limit of ${MAX_NAME_LENGTH} characters.`);
}

const DECLARATION = /^<\?xml\s[^>]*?\bencoding\s*=\s*["']([^"'>]+)["']/;
const LONGEST_DECLARATION = 1024;

/** Decodes by byte-order mark, then `stringEncoding`, then charset, then the XML declaration (RFC 7303 §3.2). */
export function xmlText(body: Buffer, contentType: string | undefined, options: TextDecodingOptions): string {
  const stringEncoding = options.stringEncoding ?? parseMediaType(contentType)?.charset ?? declaredEncoding(body);
  const { replacesInvalidBytes } = options;
  return decodeText(body, contentType, { stringEncoding, replacesInvalidBytes }, wideEncodingOf(body));
}

function declaredEncoding(body: Buffer): string | undefined {
  const start = Math.max(0, body.indexOf('<'));
  const label = DECLARATION.exec(body.toString('latin1', start, start + LONGEST_DECLARATION))?.[1];
  // A declaration that reads as ASCII is not in UTF-16, whatever it says: the text was re-encoded after it was written.
  return label && /^utf-?(?:16|32)/i.test(label) ? undefined : label;
}

/** Makes a value from the elements and text of a document, given in order. It refuses with an `XMLError`. */
export interface XMLBuilder {
  /** Completes "the response cannot be read as". */
  readonly format: string;
  readonly result: unknown;
  open(name: string, attributes: Readonly<Record<string, string>>): void;
  /** One run of text may come in several pieces. */
  text(text: string): void;
  close(): void;
}

const saxes = lazy(() => require('saxes') as typeof import('saxes'));

const BARE_AMPERSAND = /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<\?[^]*?(?:\?>|$)|&(?![^\s&<;"']*(?:;|$))/g;

/** Whether there is nothing but what XML counts as white space, which a no-break space is not. */
export function isBlank(text: string): boolean {
  return !/[^ \t\r\n]/.test(text);
}

/** What `builder` makes of a well-formed document, or `undefined` for a blank one. */
export function readXML(xml: string, builder: XMLBuilder): unknown {
  if (isBlank(xml)) return undefined;
  const parser = new (saxes().SaxesParser)({ xmlns: false, position: false });
  const entities = new EntityTable(1_000_000 + 2 * xml.length);
  // XML allows nothing before its declaration, but templates often print a line break there.
  const start = /^[ \t\r\n]*(?=<\?xml\s)/.exec(xml)?.[0].length ?? 0;
  let depth = 0;
  let isInTag = false;
  let doctypeEnd = 0;

  parser.ENTITIES = new Proxy({}, { get: (_, name: string) => entities.expand(name, isInTag) });
  parser.on('doctype', (doctype) => {
    doctypeEnd = start + parser.position;
    entities.declare(doctype);
  });
  parser.on('opentagstart', ({ name }) => {
    checkName(name);
    if (++depth > MAX_ELEMENT_DEPTH) throw new XMLError(`elements nest more than ${MAX_ELEMENT_DEPTH} levels deep.`);
    isInTag = true;
  });
  parser.on('attribute', ({ name }) => checkName(name));
  parser.on('opentag', ({ name, attributes }) => {
    isInTag = false;
    builder.open(name, attributes);
  });
  parser.on('text', (text) => depth > 0 && builder.text(text));
  parser.on('cdata', (text) => builder.text(text));
  parser.on('closetag', () => {
    depth--;
    builder.close();
  });

  try {
    parser.write(xml.slice(start)).close();
    return builder.result;
  } catch (error) {
    const reached = Math.min(start + parser.position, xml.length);
    const fault = bareAmpersand(xml, doctypeEnd, reached) ?? asXMLError(error);
    const where = position(xml, fault.offset ?? reached - 1);
    throw new HTTPSessionError(
      'ERR_DECODE',
      `the response cannot be read as ${builder.format} at ${where}: ${fault.message} ` +
        'Its text is in error.response.data.',
    );
  }
}

/** The parser takes all up to the next ";" for an entity's name, so it reports this common fault far too late. */
function bareAmpersand(xml: string, from: number, to: number): XMLError | undefined {
  for (const { 0: match, index } of xml.slice(from, to).matchAll(BARE_AMPERSAND)) {
    if (match === '&') return new XMLError('an "&" is not written as "&amp;".', from + index);
  }
  return undefined;
}

function asXMLError(error: unknown): XMLError {
  if (error instanceof XMLError) return error;
  // What follows a colon in the parser's messages is quoted from the response.
  const reason = (error as Error).message.split(':', 1)[0]!.replace(/\.$/, '');
  return new XMLError(reason === 'unclosed tag' ? 'it ends before its elements are closed.' : `${reason}.`);
}

function position(xml: string, offset: number): string {
  const lineBreak = /\r\n?|\n/g;
  let line = 1;
  let start = 0;
  while (lineBreak.test(xml) && lineBreak.lastIndex <= offset) [line, start] = [line + 1, lineBreak.lastIndex];
  return `line ${line}, column ${offset - start + 1}`;
}

/** Adds a key as `JSON.parse` would, so that `__proto__` is a name like any other. */
export function setMember(record: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') record[key] = value;
  else Object.defineProperty(record, key, { value, writable: true, enumerable: true, configurable: true });
}

const PREDEFINED = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));

// Comments, processing instructions and literals are matched whole, so that nothing in them passes for a declaration.
const DOCTYPE_TOKEN = new RegExp(
  [
    /<!--[^]*?(?:-->|$)|<\?[^]*?(?:\?>|$)|"[^"]*"?|'[^']*'?/,
    /<!ENTITY\s+(?<name>[^\s%"'<>]+)\s+(?:"(?<double>[^"]*)"|'(?<single>[^']*)'|(?=SYSTEM|PUBLIC))/,
    /(?<parameter>%[^\s%;]+;)/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);
const CHARACTER_REFERENCE = /&#(x[\da-fA-F]+|\d+);/g;
const REFERENCE_OR_MARKUP = /&#(x[\da-fA-F]+|\d+);|&([^\s&;<]+);|[&<\t\n\r]/g;
const XML_CHARACTER = /[\t\n\r -\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u;

/** The entities of one document (XML 1.0 §4). What it cannot expand it refuses, and it never fetches anything. */
export class EntityTable {
  /** An external entity has no value. */
  readonly #values = new Map<string, string | undefined>();
  // Each entity is expanded once for each place, or empty ones could take exponential time without using any budget.
  readonly #inText = new Map<string, string>();
  readonly #inAttribute = new Map<string, string>();
  readonly #limit: number;
  #used = 0;

  /** `limit` is the most characters that all expansions together may produce. */
  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Takes the text of the DOCTYPE. */
  declare(doctype: string): void {
    for (const { groups } of doctype.matchAll(DOCTYPE_TOKEN)) {
      const { name, double, single, parameter } = groups!;
      if (parameter) throw new XMLError('the DOCTYPE uses a parameter entity, which is never fetched or expanded.');
      // The first declaration of a name is the binding one (§4.2).
      if (name === undefined || this.#values.has(checkName(name))) continue;
      const value = (double ?? single)?.replace(CHARACTER_REFERENCE, (_, code: string) => character(code));
      this.#values.set(name, value);
    }
  }

  expand(name: string, isInAttribute: boolean, depth = 1): string {
    const predefined = PREDEFINED.get(name);
    if (predefined) return predefined;
    const known = isInAttribute ? this.#inAttribute : this.#inText;
    const text = known.get(name) ?? this.#replacement(name, isInAttribute, depth);
    known.set(name, text);
    this.#used += text.length;
    if (this.#used <= this.#limit) return text;
    throw new XMLError(`its entities expand to more than the limit of ${this.#limit} characters.`);
  }

  #replacement(name: string, isInAttribute: boolean, depth: number): string {
    if (!this.#values.has(name)) {
      throw new XMLError("an entity is not declared in the document. Those of HTML or of an external DTD don't count.");
    }
    const value = this.#values.get(name);
    if (value === undefined) throw new XMLError('it uses an external entity, which is never fetched.');
    if (depth > MAX_ENTITY_DEPTH) {
      throw new XMLError(`an entity refers to itself, or entities nest more than ${MAX_ENTITY_DEPTH} levels deep.`);
    }
    return value.replace(REFERENCE_OR_MARKUP, (match, code?: string, inner?: string) => {
      if (code) return character(code);
      if (inner) return this.expand(inner, isInAttribute, depth + 1);
      if (match === '<' || match === '&') throw new XMLError('an entity holds markup, and only text is expanded.');
      // White space in an attribute's value is normalised (§3.3.3).
      return isInAttribute ? ' ' : match;
    });
  }
}

function character(code: string): string {
  const point = Number(`0${code}`);
  const text = point <= 0x10ffff ? String.fromCodePoint(point) : '';
  if (XML_CHARACTER.test(text)) return text;
  throw new XMLError('an entity holds a character that XML does not allow.');
}
