import { aBoolean, checkOptions, rule, type Rules } from '../../core/check-options';
import type { ResponseHead } from '../../core/http/http-response';
import { parseMediaType } from '../../core/http/media-type';
import { HTTPResponseSerializer, type HTTPResponseSerializerOptions } from './http-response-serializer';
import { decodeText, textEncoding, type TextDecodingOptions } from './text-decoding';

export interface TextResponseSerializerOptions extends HTTPResponseSerializerOptions, TextDecodingOptions {}

const RULES: Rules<TextDecodingOptions> = {
  stringEncoding: rule('a known encoding, such as "utf-8", "windows-1252" or "shift_jis"', (value) => {
    return typeof value === 'string' && textEncoding(value) !== undefined;
  }),
  replacesInvalidBytes: aBoolean,
};

/** What the serializers of formats written in text have in common: the choice of an encoding. */
export abstract class TextualResponseSerializer extends HTTPResponseSerializer {
  /** @internal */
  static override readonly optionRules = { ...HTTPResponseSerializer.optionRules, ...RULES };

  #stringEncoding: string | undefined;
  #replacesInvalidBytes: boolean;

  constructor(options: TextResponseSerializerOptions = {}) {
    super(options);
    this.#stringEncoding = options.stringEncoding;
    this.#replacesInvalidBytes = options.replacesInvalidBytes ?? false;
  }

  /** The encoding to read responses in, whatever charset they declare. */
  get stringEncoding(): string | undefined {
    return this.#stringEncoding;
  }

  set stringEncoding(stringEncoding: string | undefined) {
    checkOptions({ stringEncoding }, RULES);
    this.#stringEncoding = stringEncoding;
  }

  /** Whether bytes that are not valid in the encoding become U+FFFD, instead of failing. */
  get replacesInvalidBytes(): boolean {
    return this.#replacesInvalidBytes;
  }

  set replacesInvalidBytes(replacesInvalidBytes: boolean) {
    checkOptions({ replacesInvalidBytes }, RULES);
    this.#replacesInvalidBytes = replacesInvalidBytes ?? false;
  }

  override get options(): TextResponseSerializerOptions {
    return { ...super.options, stringEncoding: this.#stringEncoding, replacesInvalidBytes: this.#replacesInvalidBytes };
  }

  /** @internal Text if it is valid text, so that no byte is lost either way. */
  override undecodedBody(body: Buffer, head: ResponseHead): unknown {
    try {
      return this.textOf(body, head);
    } catch {
      return body;
    }
  }

  /** @internal For a format that has more ways to name its encoding. */
  protected textOf(body: Buffer, head: ResponseHead): string {
    return decodeText(body, head.headers['content-type'], this);
  }
}

/**
 * Gives the body as a string, decoded by its byte-order mark, then its charset, then as UTF-8.
 * Unless `acceptableContentTypes` is set it reads any type, but in a compound serializer takes only `text/*`.
 */
export class TextResponseSerializer extends TextualResponseSerializer {
  override get accept(): string {
    return this.acceptableContentTypes ? super.accept : 'text/*, */*;q=0.8';
  }

  /** Returns a string. The type is wider so that a subclass can parse that string into something else. */
  override decode(body: Buffer, head: ResponseHead): unknown {
    return decodeText(body, head.headers['content-type'], this);
  }

  /** @internal */
  override claimsContentType(contentType: string | undefined): boolean {
    return (
      super.claimsContentType(contentType) &&
      (!!this.acceptableContentTypes || parseMediaType(contentType)?.type === 'text')
    );
  }
}
