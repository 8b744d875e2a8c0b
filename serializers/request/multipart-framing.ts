import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders, type HeadersInput } from '../../core/http/headers';
import { lazy } from '../../core/lazy';
import { escapeByte } from './string-encoding';

const formData = lazy(() => require('form-data') as typeof import('form-data'));

const CONTROL = /[^\x20-\x7e\x80-\uffff]/g;

/**
 * The bytes around the parts of one body (RFC 2046 §5.1.1). form-data writes them, one empty part at a time. No
 * content passes through it, since its stream can be read only once and buffers without a bound.
 */
export class MultipartFraming {
  readonly boundary = new (formData())().getBoundary();
  /** What follows the line break after the last part. */
  readonly end = Buffer.from(`--${this.boundary}--\r\n`);

  /** The boundary and headers of a named part. form-data escapes quotes as browsers do, as `%22`. */
  head(name: string, filename: string | undefined, contentType: string | undefined): Buffer {
    if (name === '') {
      throw new HTTPSessionError('ERR_INVALID_REQUEST', 'a part has an empty name, which servers drop. Name it.');
    }
    // A bare backslash would escape the closing quote. In a filename, servers take even a doubled one for a folder.
    const field = name.replaceAll('\\', '\\\\').replace(CONTROL, escapeByte);
    // As `filepath`, since `filename` would lose the folders that a caller put in it on purpose.
    const filepath = filename?.replaceAll('\\', '%5C').replace(CONTROL, escapeByte);
    const form = new (formData())();
    form.setBoundary(this.boundary);
    form.append(field, '', { filepath, contentType });
    return form.getBuffer().subarray(0, -('\r\n'.length + this.end.length));
  }

  /** The boundary and exactly these headers. form-data would add a Content-Disposition that cannot be replaced. */
  customHead(headers: HeadersInput): Buffer {
    if (typeof headers !== 'object' || headers === null) {
      throw new HTTPSessionError('ERR_INVALID_REQUEST', 'appendPart takes the headers of the part, then its body.');
    }
    let head = `--${this.boundary}\r\n`;
    for (const [name, value] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
      // Unlike a request's headers, a part's may hold UTF-8 (RFC 7578 §5.1), so it is the bytes that are checked.
      const bytes = typeof value === 'string' ? Buffer.from(value).toString('latin1') : value;
      const [checked] = Object.values(checkHeaders([[name, bytes]]));
      if (typeof checked === 'string') head += `${name}: ${checked}\r\n`;
    }
    return Buffer.from(`${head}\r\n`, 'latin1');
  }
}
