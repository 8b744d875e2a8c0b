import type { ResponseHead } from '../../core/http/http-response';
import { parseMediaType } from '../../core/http/media-type';
import { decodeText } from './decode-text';
import { TextualResponseSerializer } from './textual-response-serializer';

export type { TextResponseSerializerOptions } from './textual-response-serializer';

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
