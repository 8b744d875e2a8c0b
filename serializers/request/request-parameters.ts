import { asBuffer } from '../../core/body/chunks';
import { isByteStream } from '../../core/body/stream-body';
import { HTTPSessionError } from '../../core/http-session-error';
import { isFile } from './parameter-kinds';

/** An object, a `Map`, a `URLSearchParams`, a `FormData` or, for JSON, an array. `null` and `undefined` are none. */
export type RequestParameters = object | null | undefined;

/** @internal Refuses what was surely meant as the `body` option, or as the value of one parameter. */
export function checkParameters(parameters: unknown): void {
  if (parameters === undefined || parameters === null) return;
  if (typeof parameters === 'object' && !isFile(parameters) && !asBuffer(parameters) && !isByteStream(parameters)) {
    return;
  }
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    'the parameters must be an object. Give a file a name, as in { photo: file }, ' +
      'and send text, bytes or a stream as they are with the body option.',
  );
}
