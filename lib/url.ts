// The entry point `http-session-manager/url`. It loads no networking code and no dependency.

/// <reference types="node" preserve="true" />

export { percentEncode } from '../core/url/percent-encode';
export { percentDecode, type PercentDecodeOptions } from '../core/url/percent-decode';
export { appendPathComponent, deleteLastPathComponent, lastPathComponent } from '../core/url/path-component';
export { appendPathExtension, deletePathExtension, pathExtension } from '../core/url/path-extension';
export { appendQuery, deleteQuery, getQuery, mergeQuery, replaceQuery } from '../core/url/query';
export { buildQuery } from '../core/url/build-query';
export { parseQuery, type ParsedQuery } from '../core/url/parse-query';
export type { QueryDuplicates, QueryOptions } from '../core/url/query-options';
export type { QueryParameters } from '../core/url/query-parameters';
export { appendFragment, deleteFragment, getFragment } from '../core/url/fragment';
export { toURL } from '../core/url/to-url';
export {
  urlComponents,
  urlFromComponents,
  withComponents,
  type URLComponentChanges,
  type URLComponents,
} from '../core/url/url-components';
export { base64Decode, base64Encode } from '../core/url/base64';
