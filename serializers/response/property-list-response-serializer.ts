import type { ResponseHead } from '../../core/http/http-response';
import { isBinaryPropertyList, readBinaryPropertyList } from './binary-property-list';
import { checkName, isBlank, readXML, setMember, XMLError, xmlText, type XMLBuilder } from './read-xml';
import { TextualResponseSerializer, type TextResponseSerializerOptions } from './text-response-serializer';

/**
 * Parses the body as an XML or binary property list. Data is a `Buffer`, a date a `Date`, and an integer outside the
 * safe range a bigint. An empty or blank body is `undefined`. By default it accepts `application/x-plist`.
 *
 * The last of a repeated key wins. In a binary list, a UID is `{ CF$UID: 7 }`, a set is an array, and null is `null`.
 * For a server that labels its lists `text/xml`, set `acceptableContentTypes`.
 */
export class PropertyListResponseSerializer extends TextualResponseSerializer {
  constructor(options: TextResponseSerializerOptions = {}) {
    super(options);
    this.acceptableContentTypes ??= ['application/x-plist'];
  }

  override get options(): TextResponseSerializerOptions {
    // To this constructor, no list means the property list type rather than any.
    return { ...super.options, acceptableContentTypes: this.acceptableContentTypes ?? ['*/*'] };
  }

  override decode(body: Buffer, head: ResponseHead): unknown {
    if (isBinaryPropertyList(body)) return readBinaryPropertyList(body, this.replacesInvalidBytes);
    return readXML(this.textOf(body, head), new PropertyListBuilder());
  }

  /** @internal */
  override undecodedBody(body: Buffer, head: ResponseHead): unknown {
    return isBinaryPropertyList(body) ? body : super.undecodedBody(body, head);
  }

  /** @internal */
  protected override textOf(body: Buffer, head: ResponseHead): string {
    return xmlText(body, head.headers['content-type'], this);
  }
}

type Container =
  | { readonly name: 'plist' | 'array'; readonly value: unknown[] }
  | { readonly name: 'dict'; readonly value: Record<string, unknown>; key: string | undefined };

/** Makes the value of a property list, by Apple's PropertyList-1.0.dtd. */
export class PropertyListBuilder implements XMLBuilder {
  readonly format = 'a property list';
  result: unknown;

  readonly #containers: Container[] = [];
  #scalar: { readonly name: string; text: string } | undefined;

  open(name: string): void {
    const parent = this.#containers.at(-1);
    if (!parent) {
      if (name !== 'plist') throw new XMLError('the root is not <plist>. For other XML, use XMLResponseSerializer.');
      this.#containers.push({ name, value: [] });
      return;
    }
    if (this.#scalar) throw new XMLError(`<${this.#scalar.name}> cannot hold an element.`);
    assertFits(name, parent);
    if (name === 'array') this.#containers.push({ name, value: [] });
    else if (name === 'dict') this.#containers.push({ name, value: {}, key: undefined });
    else if (SCALARS.has(name)) this.#scalar = { name, text: '' };
    else throw new XMLError('an element is not one of the types of a property list.');
  }

  text(text: string): void {
    if (this.#scalar) this.#scalar.text += text;
    else if (!isBlank(text)) throw new XMLError('there is text between values.');
  }

  close(): void {
    const value = this.#scalar ? this.#closeScalar(this.#scalar) : this.#closeContainer();
    const parent = this.#containers.at(-1);
    if (!parent) this.result = (value as unknown[])[0];
    else if (parent.name !== 'dict') parent.value.push(value);
    else if (parent.key === undefined) parent.key = checkName(value as string);
    else {
      setMember(parent.value, parent.key, value);
      parent.key = undefined;
    }
  }

  #closeScalar({ name, text }: { name: string; text: string }): unknown {
    this.#scalar = undefined;
    const scalar = SCALARS.get(name)!;
    const value = scalar.read(text);
    if (value === undefined) throw new XMLError(`<${name}> must hold ${scalar.expected}.`);
    return value;
  }

  #closeContainer(): unknown {
    const container = this.#containers.pop()!;
    if (container.name === 'dict' && container.key !== undefined) throw new XMLError('a <key> has no value.');
    return container.value;
  }
}

function assertFits(name: string, parent: Container): void {
  const wantsKey = parent.name === 'dict' && parent.key === undefined;
  if (wantsKey && name !== 'key') throw new XMLError('a value in a <dict> has no <key>.');
  if (!wantsKey && name === 'key') throw new XMLError('a <key> stands where a value should.');
  if (parent.name === 'plist' && parent.value.length > 0) throw new XMLError('<plist> holds more than one value.');
}

/** One kind of element that holds text. */
export interface Scalar {
  /** Completes "… must hold". */
  readonly expected: string;
  /** Undefined for text that is not of this kind. */
  read(text: string): unknown;
}

const INTEGER = /^([+-]?)(0x[\da-f]{1,32}|\d{1,40})$/i;
const REAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
// Apple's DTD lets the smaller units be left out. Some writers add a fraction of a second.
const DATE = /^(\d{4}(?:-\d\d(?:-\d\d(?:T\d\d(?::\d\d(?::\d\d)?)?)?)?)?)(?:(?<=:\d\d:\d\d)(\.\d+))?Z$/;
const EARLIEST = '0000-01-01T00:00:00';

const SCALARS: ReadonlyMap<string, Scalar> = new Map(
  Object.entries<Scalar>({
    key: { expected: 'text', read: (text) => text },
    string: { expected: 'text', read: (text) => text },
    true: { expected: 'nothing', read: (text) => (isBlank(text) ? true : undefined) },
    false: { expected: 'nothing', read: (text) => (isBlank(text) ? false : undefined) },
    integer: { expected: 'a whole number of at most 40 digits', read: (text) => integer(text.trim()) },
    real: { expected: 'a number such as 1.5', read: (text) => real(text.trim()) },
    date: { expected: 'a date such as 2001-12-31T23:59:59Z', read: (text) => date(text.trim()) },
    data: { expected: 'base64', read: (text) => data(text.replace(/[ \t\r\n]+/g, '')) },
  }),
);

function integer(text: string): number | bigint | undefined {
  const [, sign, digits] = INTEGER.exec(text) ?? [];
  if (!digits) return undefined;
  const value = sign === '-' ? -BigInt(digits) : BigInt(digits);
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function real(text: string): number | undefined {
  if (REAL.test(text)) return Number(text);
  if (/^[+-]?inf(?:inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  return /^[+-]?nan$/i.test(text) ? NaN : undefined;
}

function date(text: string): Date | undefined {
  const [, written, fraction = ''] = DATE.exec(text) ?? [];
  if (!written) return undefined;
  const value = new Date(`${written}${EARLIEST.slice(written.length)}${fraction.slice(0, 4)}Z`);
  // Date would take 30 February for a day in March.
  return !Number.isNaN(value.getTime()) && value.toISOString().startsWith(written) ? value : undefined;
}

function data(text: string): Buffer | undefined {
  // Buffer.from would skip what is not base64.
  const digits = text.replace(/==?$/, '');
  return /[^A-Za-z\d+/]/.test(digits) || digits.length % 4 === 1 ? undefined : Buffer.from(digits, 'base64');
}
