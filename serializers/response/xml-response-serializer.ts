import { aBoolean, checkOptions, listOf, rule, type Rules } from '../../core/check-options';
import type { ResponseHead } from '../../core/http/http-response';
import { isBlank, readXML, setMember, xmlText, type XMLBuilder } from './read-xml';
import { TextualResponseSerializer, type TextResponseSerializerOptions } from './text-response-serializer';

export interface XMLResponseSerializerOptions extends TextResponseSerializerOptions, XMLShapeOptions {}

const ELEMENT_PATH = /^[^\s/*@#<>[\]]+(?:\/[^\s/*@#<>[\]]+)?$/;
const RULES: Rules<XMLShapeOptions> = {
  arrayElements: listOf(
    rule('a name such as "photo" or "album/photo"', (value) => typeof value === 'string' && ELEMENT_PATH.test(value)),
  ),
  ignoresNamespaces: aBoolean,
};

/**
 * Parses the body as XML, into objects, arrays and strings. An empty or blank body is `undefined`.
 * By default it accepts `application/xml`, `text/xml` and every `+xml` type.
 *
 * An element with both children and text other than white space has all of its content, in order, in `#mixed`.
 * Otherwise the white space between children is dropped, as is the order of children with different names. CDATA is
 * text. Comments, processing instructions and white space before `<?xml` are skipped.
 *
 * Entities that the document's own DOCTYPE declares as text are expanded. The rest of a DTD, including default
 * attribute values, is neither applied nor checked. Using an external, parameter or undeclared entity, or one that
 * holds markup, is `ERR_DECODE`. So is malformed XML, whose error gives the line and column.
 *
 * @example
 * // <user id="7"><name>Ann</name></user> gives { user: { '@id': '7', name: 'Ann' } }
 * new HTTPSessionManager({ baseURL, responseSerializer: new XMLResponseSerializer() });
 */
export class XMLResponseSerializer extends TextualResponseSerializer {
  /** @internal */
  static override readonly optionRules = { ...TextualResponseSerializer.optionRules, ...RULES };

  #arrayElements: readonly string[] = [];
  #ignoresNamespaces = false;

  constructor(options: XMLResponseSerializerOptions = {}) {
    super(options);
    this.arrayElements = options.arrayElements;
    this.ignoresNamespaces = options.ignoresNamespaces;
    this.acceptableContentTypes ??= ['application/xml', 'text/xml'];
  }

  /** The elements that are arrays even when there is only one. Assign a new list to change them. */
  get arrayElements(): readonly string[] {
    return this.#arrayElements;
  }

  set arrayElements(arrayElements: readonly string[] | undefined) {
    checkOptions({ arrayElements }, RULES);
    this.#arrayElements = Object.freeze([...(arrayElements ?? [])]);
  }

  /** Whether the prefixes of elements and the `xmlns` attributes are dropped. */
  get ignoresNamespaces(): boolean {
    return this.#ignoresNamespaces;
  }

  set ignoresNamespaces(ignoresNamespaces: boolean | undefined) {
    checkOptions({ ignoresNamespaces }, RULES);
    this.#ignoresNamespaces = ignoresNamespaces ?? false;
  }

  override get options(): XMLResponseSerializerOptions {
    // To this constructor, no list means the XML types rather than any.
    const { arrayElements, ignoresNamespaces, acceptableContentTypes = ['*/*'] } = this;
    return { ...super.options, arrayElements, ignoresNamespaces, acceptableContentTypes };
  }

  override decode(body: Buffer, head: ResponseHead): unknown {
    return readXML(this.textOf(body, head), new DataBuilder(this));
  }

  /** @internal */
  protected override textOf(body: Buffer, head: ResponseHead): string {
    return xmlText(body, head.headers['content-type'], this);
  }
}

/** How elements become data. */
export interface XMLShapeOptions {
  /**
   * The elements that are arrays even when there is only one. `'photo'` means that element anywhere. `'album/photo'`
   * means it inside `album`, and also gives `[]` when an album has none. Default: only repeated elements are arrays.
   *
   * It does not apply to the root, or inside `#mixed`.
   */
  arrayElements?: readonly string[] | undefined;
  /**
   * Drops the prefixes of elements and the `xmlns` attributes, so `soap:Body` is `Body`. Default: false.
   *
   * Attributes keep their prefixes.
   */
  ignoresNamespaces?: boolean | undefined;
}

type Members = Record<string, unknown>;

interface OpenElement {
  readonly name: string;
  readonly attributes: Members | undefined;
  /** What came before `text`. Whether its order matters is known only when the element closes. */
  readonly content: (string | { name: string; value: unknown })[];
  text: string;
  hasWords: boolean;
}

/** Makes plain data of a document: `@name` for an attribute, `#text` for text beside one, `#mixed` for prose. */
export class DataBuilder implements XMLBuilder {
  readonly format = 'XML';
  readonly result: Members = {};

  readonly #open: OpenElement[] = [];
  readonly #arraysAnywhere = new Set<string>();
  readonly #arraysByParent = new Map<string, string[]>();
  readonly #ignoresNamespaces: boolean;

  constructor({ arrayElements = [], ignoresNamespaces = false }: XMLShapeOptions) {
    this.#ignoresNamespaces = ignoresNamespaces;
    for (const path of arrayElements) {
      const [first, child] = path.split('/').map((name) => this.#key(name)) as [string, string?];
      if (child === undefined) this.#arraysAnywhere.add(first);
      else this.#arraysByParent.set(first, [...(this.#arraysByParent.get(first) ?? []), child]);
    }
  }

  open(name: string, written: Readonly<Record<string, string>>): void {
    let attributes: Members | undefined;
    for (const key in written) {
      if (this.#ignoresNamespaces && (key === 'xmlns' || key.startsWith('xmlns:'))) continue;
      (attributes ??= {})[`@${key}`] = written[key];
    }
    this.#open.push({ name: this.#key(name), attributes, content: [], text: '', hasWords: false });
  }

  text(text: string): void {
    const element = this.#open.at(-1)!;
    element.text += text;
    element.hasWords ||= !isBlank(text);
  }

  close(): void {
    const element = this.#open.pop()!;
    const [name, value] = [element.name, this.#valueOf(element)];
    const parent = this.#open.at(-1);
    if (!parent) return setMember(this.result, name, value);
    if (parent.text) parent.content.push(parent.text);
    parent.content.push({ name, value });
    parent.text = '';
  }

  #key(name: string): string {
    return this.#ignoresNamespaces ? name.slice(name.indexOf(':') + 1) : name;
  }

  #valueOf({ name, attributes, content, text, hasWords }: OpenElement): unknown {
    const arrays = this.#arraysByParent.get(name);
    if (content.length === 0 && !attributes && !arrays) return text;
    const members = attributes ?? {};
    if (content.length > 0 && hasWords) {
      if (text) content.push(text);
      members['#mixed'] = content.map((item) => (typeof item === 'string' ? item : { [item.name]: item.value }));
      return members;
    }
    if (content.length === 0 && (arrays ? hasWords : text !== '')) members['#text'] = text;
    for (const array of arrays ?? []) setMember(members, array, []);
    for (const item of content) if (typeof item !== 'string') this.#add(members, item.name, item.value);
    return members;
  }

  #add(members: Members, name: string, value: unknown): void {
    if (!Object.hasOwn(members, name)) {
      return setMember(members, name, this.#arraysAnywhere.has(name) ? [value] : value);
    }
    const earlier = members[name];
    if (Array.isArray(earlier)) earlier.push(value);
    else setMember(members, name, [earlier, value]);
  }
}
