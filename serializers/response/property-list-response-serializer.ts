import { HTTPSessionError } from '../../core/http-session-error';
import type { ResponseHead } from '../../core/http/http-response';
import { TextualResponseSerializer, type TextResponseSerializerOptions } from './textual-response-serializer';
import { PropertyListBuilder } from './xml/property-list-builder';
import { readXML } from './xml/read-xml';
import { xmlText } from './xml/xml-text';

/**
 * Parses the body as an XML property list. `<data>` is a `Buffer`, `<date>` a `Date`, and an integer outside the safe
 * range a bigint. An empty or blank body is `undefined`. By default it accepts `application/x-plist`.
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
    return readXML(this.textOf(body, head), new PropertyListBuilder());
  }

  /** @internal */
  protected override textOf(body: Buffer, head: ResponseHead): string {
    if (body.toString('latin1', 0, 6) !== 'bplist') return xmlText(body, head.headers['content-type'], this);
    throw new HTTPSessionError(
      'ERR_DECODE',
      'the response is a binary property list, and only XML ones are read. ' +
        'Ask the server for XML, or take the bytes with HTTPResponseSerializer.',
    );
  }
}
