import { checkHeaders, type HeaderChanges } from '../../core/http/headers';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { HTTPSessionOptions } from './session-options';

/** Each override replaces its option, except `headers`, which are laid over the present ones. */
export function withOverrides(options: HTTPSessionOptions, overrides: HTTPSessionOptions): HTTPSessionOptions {
  const defined = Object.entries(overrides).filter(([, value]) => value !== undefined);
  return { ...options, ...Object.fromEntries(defined), headers: { ...headersOf(options), ...headersOf(overrides) } };
}

/** A serializer's headers outrank the `headers` option, so an override has to be made there too. */
export function enforceHeaders(serializer: HTTPRequestSerializer, overrides: HTTPSessionOptions): void {
  for (const [name, value] of Object.entries(headersOf(overrides))) {
    if (name in serializer.headerChanges) serializer.setHeader(name, value);
  }
}

function headersOf({ headers = {} }: HTTPSessionOptions): HeaderChanges {
  return checkHeaders(headers, 'ERR_INVALID_CONFIG');
}
