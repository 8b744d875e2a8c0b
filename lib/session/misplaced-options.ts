import { isRecord } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';

const CALLBACKS = ['multipart', 'onUploadProgress', 'onDownloadProgress', 'onSuccess', 'onFailure'];

/**
 * Other clients take their options second. This catches the slips that cannot be meant as parameters, above all the
 * one that would put an Authorization header into the URL.
 */
export function refuseMisplacedOptions(parameters: unknown, goInURL: boolean): void {
  if (!isRecord(parameters)) return;
  const { headers } = parameters;
  const leaks =
    goInURL && isRecord(headers) && Object.keys(headers).some((name) => /^(?:authorization|cookie)$/i.test(name));
  const name = leaks ? 'headers' : CALLBACKS.find((each) => typeof parameters[each] === 'function');
  if (!name) return;
  const reason = `"${name}" is an option, but it was given as a parameter. Options come third: (path, null, { ${name} }).`;
  throw new HTTPSessionError('ERR_INVALID_REQUEST', reason);
}
