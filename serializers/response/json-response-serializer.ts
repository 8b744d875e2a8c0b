import { aBoolean, aFunction, checkOptions, oneOf, type Rules } from '../../core/check-options';
import type { ResponseHead } from '../../core/http/http-response';
import type { JSONParsingOptions } from '../../core/json/parse-json';
import { decodeJSON, JSON_TYPES } from './text-decoding';
import { TextualResponseSerializer, type TextResponseSerializerOptions } from './text-response-serializer';

export interface JSONResponseSerializerOptions extends TextResponseSerializerOptions, JSONParsingOptions {}

const RULES: Rules<JSONParsingOptions> = {
  bigIntegers: oneOf('bigint', 'string', 'number'),
  removesKeysWithNullValues: aBoolean,
  reviver: aFunction,
};

/**
 * Parses the body as JSON, without rounding big integers. An empty or blank body is `undefined`.
 * By default it accepts `application/json`, `text/json` and every `+json` type.
 */
export class JSONResponseSerializer extends TextualResponseSerializer {
  /** @internal */
  static override readonly optionRules = { ...TextualResponseSerializer.optionRules, ...RULES };

  #parsing: JSONParsingOptions = {};

  constructor(options: JSONResponseSerializerOptions = {}) {
    super(options);
    const { bigIntegers, removesKeysWithNullValues, reviver } = checkOptions(options, new.target.optionRules);
    this.#change({ bigIntegers, removesKeysWithNullValues, reviver });
    this.acceptableContentTypes ??= JSON_TYPES;
  }

  /** What an integer outside the safe range becomes. */
  get bigIntegers(): 'bigint' | 'string' | 'number' {
    return this.#parsing.bigIntegers ?? 'bigint';
  }

  set bigIntegers(bigIntegers: 'bigint' | 'string' | 'number') {
    this.#change({ bigIntegers });
  }

  /** Whether each key whose value is `null` is dropped. */
  get removesKeysWithNullValues(): boolean {
    return this.#parsing.removesKeysWithNullValues ?? false;
  }

  set removesKeysWithNullValues(removesKeysWithNullValues: boolean) {
    this.#change({ removesKeysWithNullValues });
  }

  /** Called with each key and value, as by `JSON.parse`. */
  get reviver(): JSONParsingOptions['reviver'] {
    return this.#parsing.reviver;
  }

  set reviver(reviver: JSONParsingOptions['reviver']) {
    this.#change({ reviver });
  }

  override get options(): JSONResponseSerializerOptions {
    // To this constructor, no list means the JSON types rather than any.
    return { ...super.options, ...this.#parsing, acceptableContentTypes: this.acceptableContentTypes ?? ['*/*'] };
  }

  override decode(body: Buffer, head: ResponseHead): unknown {
    return decodeJSON(body, head.headers['content-type'], this);
  }

  #change(changes: JSONParsingOptions): void {
    checkOptions(changes, (this.constructor as typeof JSONResponseSerializer).optionRules);
    Object.assign(this.#parsing, changes);
  }
}
