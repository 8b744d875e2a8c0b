// The entry point `http-session-manager/url`. It loads no networking code and no dependency.

/// <reference types="node" preserve="true" />

export {
  base64Decode,
  base64Encode,
  percentDecode,
  percentEncode,
  type PercentDecodeOptions,
} from '../core/url/encoding';
export {
  appendPathComponent,
  appendPathExtension,
  deleteLastPathComponent,
  deletePathExtension,
  lastPathComponent,
  pathExtension,
} from '../core/url/path';
export {
  appendQuery,
  buildQuery,
  deleteQuery,
  getQuery,
  mergeQuery,
  parseQuery,
  replaceQuery,
  type ParsedQuery,
} from '../core/url/query';
export { type QueryDuplicates, type QueryOptions, type QueryParameters } from '../core/url/query-pairs';
export {
  appendFragment,
  deleteFragment,
  getFragment,
  urlComponents,
  urlFromComponents,
  withComponents,
  type URLComponentChanges,
  type URLComponents,
} from '../core/url/url-components';
export { toURL } from '../core/url/resolve-url';
