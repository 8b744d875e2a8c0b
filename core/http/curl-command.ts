import { isUtf8 } from 'node:buffer';
import type { RequestBody } from '../body/request-body';
import { REDACTED, redactHeaders, redactURL } from '../redaction';
import type { RequestHeaders } from './headers';

export interface CurlOptions {
  /** Shows the credentials, the query's values and the body. Default: false. */
  includeSecrets?: boolean | undefined;
}

// Linux refuses an argument of 128 KiB. `printf` is built into the shell, and has no such limit.
const LONGEST_ARGUMENT = 64 * 1024;

interface Described {
  readonly method: string;
  readonly url: URL;
  readonly headers: RequestHeaders;
  readonly body: RequestBody | undefined;
}

/** A command for a POSIX shell. */
export function curlCommand({ method, url, headers, body }: Described, { includeSecrets }: CurlOptions): string {
  const words = ['curl', '--globoff'];
  if (method === 'HEAD') words.push('--head');
  else if (method !== 'GET' || body) words.push('--request', method);
  words.push('--url', includeSecrets ? url.href : redactURL(url));
  for (const [name, value] of Object.entries(includeSecrets ? headers : redactHeaders(headers))) {
    // "Name:" would tell curl to leave the header out.
    words.push('--header', value === '' ? `${name};` : `${name}: ${String(value)}`);
  }
  if (!body) return join(words);
  const { bytes } = body;
  if (bytes && !includeSecrets) return join([...words, '--data-raw', REDACTED]);
  if (bytes && isPlainText(bytes)) return join([...words, '--data-raw', bytes.toString()]);
  const command = join([...words, '--data-binary', '@-']);
  return bytes ? `printf %s ${quote(bytes.toString('base64'))} | base64 -d | ${command}` : command;
}

/** Whether it survives being an argument, and being pasted into a terminal. */
function isPlainText(bytes: Buffer): boolean {
  return bytes.length <= LONGEST_ARGUMENT && isUtf8(bytes) && !/[^\P{Cc}\n]/u.test(bytes.toString());
}

function join(words: string[]): string {
  return words.map(quote).join(' ');
}

function quote(word: string): string {
  return /^[\w@/:.,+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
