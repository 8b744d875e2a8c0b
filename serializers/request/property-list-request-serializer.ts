import { BytesBody } from '../../core/body/request-body';
import type { BodyInput } from '../../core/body/to-request-body';
import { encodePropertyList } from './encode-property-list';
import { HTTPRequestSerializer } from './http-request-serializer';

/**
 * Sends parameters as an XML property list, always in UTF-8. Bytes are written as `<data>`, and a `Date` to the second.
 * The format has no null. Parameters in a URL are encoded as by `HTTPRequestSerializer`.
 *
 * @example new HTTPSessionManager({ baseURL, requestSerializer: new PropertyListRequestSerializer() });
 */
export class PropertyListRequestSerializer extends HTTPRequestSerializer {
  protected override encodeBody(parameters: object): BodyInput {
    return new BytesBody(Buffer.from(encodePropertyList(parameters)), 'application/x-plist');
  }
}
