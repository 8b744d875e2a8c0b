import { aBoolean, checkOptions, listOf, rule, type Rules } from '../../core/check-options';
import type { ResponseHead } from '../../core/http/http-response';
import { TextualResponseSerializer, type TextResponseSerializerOptions } from './textual-response-serializer';
import { DataBuilder, type XMLShapeOptions } from './xml/data-builder';
import { readXML } from './xml/read-xml';
import { xmlText } from './xml/xml-text';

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
