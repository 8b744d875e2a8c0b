import { aBoolean, anything, aString, checkOptions, type Rules } from '../../core/check-options';
import { absolutePath } from '../../core/files/absolute-path';
import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders } from '../../core/http/headers';
import type { RequestParameters } from '../../serializers/request/request-parameters';
import { CALL_RULES, type CallOptions, type SpecialCall } from '../task/call-options';
import { Checksum, CHECKSUM_RULE, type DownloadChecksum } from './checksum';
import { downloadFile } from './download-file';

/** The options of `download`. */
export interface DownloadOptions extends Omit<CallOptions<string>, 'parse' | 'schema'> {
  /** Only a GET is resumed. Default: `GET`. */
  method?: string | undefined;
  /** Encoded as for any call with this method. Default: none. */
  parameters?: RequestParameters;
  /**
   * What the whole file must hash to. A mismatch is `ERR_DECODE`, and drops what was downloaded. Default: none.
   *
   * @example checksum: { algorithm: 'sha256', digest: release.sha256 }
   */
  checksum?: DownloadChecksum | undefined;
  /** Whether to go on from where an earlier try stopped, and to keep the partial file on failure. Default: true. */
  resume?: boolean | undefined;
}

const { parse: _parse, schema: _schema, ...SHARED_RULES } = CALL_RULES;
const RULES: Rules<DownloadOptions> = {
  ...SHARED_RULES,
  method: aString,
  parameters: anything,
  checksum: CHECKSUM_RULE,
  resume: aBoolean,
};

// A range counts bytes of the compressed form (RFC 9110 §14.1.2), so only a plain response can be resumed.
const HEADERS = { accept: '*/*', 'accept-encoding': 'identity' };

/** Checks the arguments of `download`, and turns them into a call whose `data` is the file's absolute path. */
export function downloadCall(destination: string | URL, options: DownloadOptions = {}): SpecialCall<string> {
  const path = absolutePath(destination, 'file', (problem) => invalid(`the destination ${problem}.`));
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', parameters, checksum, resume = true, headers = {}, ...rest } = options;
  if (method.toUpperCase() === 'HEAD') throw invalid('a HEAD has no body to download. Use head() instead.');
  const plan = { path, resume, checksum: checksum && new Checksum(checksum) };
  return {
    method,
    parameters,
    options: { ...(rest as CallOptions), headers: { ...HEADERS, ...checkHeaders(headers) } },
    kind: (task, hop) => downloadFile(task, hop, plan),
  };
}

function invalid(reason: string): HTTPSessionError {
  return new HTTPSessionError('ERR_INVALID_REQUEST', reason);
}
