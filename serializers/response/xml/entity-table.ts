import { checkName, MAX_ENTITY_DEPTH } from './limits';
import { XMLFault } from './xml-fault';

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
      if (parameter) throw new XMLFault('the DOCTYPE uses a parameter entity, which is never fetched or expanded.');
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
    throw new XMLFault(`its entities expand to more than the limit of ${this.#limit} characters.`);
  }

  #replacement(name: string, isInAttribute: boolean, depth: number): string {
    if (!this.#values.has(name)) {
      throw new XMLFault("an entity is not declared in the document. Those of HTML or of an external DTD don't count.");
    }
    const value = this.#values.get(name);
    if (value === undefined) throw new XMLFault('it uses an external entity, which is never fetched.');
    if (depth > MAX_ENTITY_DEPTH) {
      throw new XMLFault(`an entity refers to itself, or entities nest more than ${MAX_ENTITY_DEPTH} levels deep.`);
    }
    return value.replace(REFERENCE_OR_MARKUP, (match, code?: string, inner?: string) => {
      if (code) return character(code);
      if (inner) return this.expand(inner, isInAttribute, depth + 1);
      if (match === '<' || match === '&') throw new XMLFault('an entity holds markup, and only text is expanded.');
      // White space in an attribute's value is normalised (§3.3.3).
      return isInAttribute ? ' ' : match;
    });
  }
}

function character(code: string): string {
  const point = Number(`0${code}`);
  const text = point <= 0x10ffff ? String.fromCodePoint(point) : '';
  if (XML_CHARACTER.test(text)) return text;
  throw new XMLFault('an entity holds a character that XML does not allow.');
}
