import type { BodyInput } from '../../core/body/to-request-body';
import { HTTPRequestSerializer } from './http-request-serializer';
import { MultipartForm } from './multipart-form';

/** Sends parameters as `multipart/form-data` (RFC 7578), even when there is no file among them. */
export class MultipartRequestSerializer extends HTTPRequestSerializer {
  protected override encodeBody(parameters: object): BodyInput {
    return MultipartForm.build(this, parameters);
  }
}
