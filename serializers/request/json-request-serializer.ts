import type { BodyInput } from '../../core/body/to-request-body';
import { HTTPRequestSerializer } from './http-request-serializer';
import { jsonBody } from './parameters/json-encoding';

/**
 * Sends parameters as a JSON body, always in UTF-8 (RFC 8259 §8.1). A bigint is written as digits, a Set as an array
 * and a Map as an object. Parameters in a URL are encoded as by `HTTPRequestSerializer`.
 *
 * @example new HTTPSessionManager({ baseURL, requestSerializer: new JSONRequestSerializer() });
 */
export class JSONRequestSerializer extends HTTPRequestSerializer {
  protected override encodeBody(parameters: object): BodyInput {
    return jsonBody(parameters);
  }
}
