import { checkOptions, rule, type Rules } from '../../core/check-options';

/** How a file, bytes or a stream is described in a multipart form. */
export interface PartOptions {
  /** `null` sends none, which makes the part a field. Default: the name of the file, or `blob` if there is none. */
  filename?: string | null | undefined;
  /** Default: a Blob's own type, else the type of the filename's extension, else `application/octet-stream`. */
  contentType?: string | undefined;
  /**
   * The exact size in bytes; any other size fails the request. Default: measured, except for a stream, which then
   * makes the request chunked.
   */
  length?: number | undefined;
}

const RULES: Rules<PartOptions> = {
  // Servers read an empty filename as "no file was chosen", and drop the content.
  filename: rule(
    'a string that is not empty, or null',
    (value) => value === null || (typeof value === 'string' && value !== ''),
  ),
  contentType: rule(
    'a media type on one line, such as "image/png"',
    (value) => typeof value === 'string' && /^[!-.0-~]+\/[!-~][\t -~]*$/.test(value),
  ),
  length: rule('a whole number of bytes', (value) => Number.isSafeInteger(value) && (value as number) >= 0),
};

export function checkPartOptions(options: PartOptions): void {
  checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
}
