import { isUtf8 } from 'node:buffer';
import { BytesBody, type RequestBody } from '../body/request-body';
import { FORM_URLENCODED } from '../body/to-request-body';
import { HTTPSessionError, invalidRequest } from '../http-session-error';
import type { RequestHeaders } from './headers';
import type { HTTPRequest } from './http-request';
import { parseMediaType } from './media-type';

/** The text of a request's form, empty if it has no body. Any other body is refused, rather than misread or lost. */
export function formText(request: HTTPRequest): string {
  const { body, headers } = request;
  if (!body) return '';
  const { bytes } = body;
  if (bytes && isFormType(headers['content-type']) && !headers['content-encoding'] && isUtf8(bytes)) {
    return bytes.toString();
  }
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    `the body is not a form held in memory as UTF-8 ${FORM_URLENCODED}. ` +
      'Read it through request.body, or replace it with withFormParameters.',
    { request },
  );
}

/** The body and Content-Type that make `text` the form of a request that has these headers now. */
export function formChanges(text: string, headers: RequestHeaders): { body: RequestBody; headers: RequestHeaders } {
  const present = headers['content-type'];
  const type = present && isFormType(present) ? present : FORM_URLENCODED;
  return { body: new BytesBody(Buffer.from(text), type).encoded(), headers: { 'content-type': type } };
}

/** The form for a new request, which must not have been given another body, or another type. */
export function initialForm(text: string, headers: RequestHeaders, body: RequestBody | undefined): RequestBody {
  const type = headers['content-type'];
  if (!body && (type === undefined || isFormType(type))) return formChanges(text, headers).body;
  throw invalidRequest(
    `with this method the parameters are sent as a UTF-8 form, so the request cannot have another ${body ? 'body' : 'Content-Type'}. ` +
      'Give it only a body, and add any query with withQueryParameters.',
  );
}

function isFormType(contentType: string | undefined): boolean {
  const media = parseMediaType(contentType);
  return !!media && `${media.type}/${media.subtype}` === FORM_URLENCODED && /^utf-?8$/.test(media.charset ?? 'utf-8');
}
