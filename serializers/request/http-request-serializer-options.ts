import { types } from 'node:util';
import { aBoolean, aFunction, anObject, oneOf, rule, type Rules } from '../../core/check-options';
import { isToken, type HeadersInput } from '../../core/http/headers';
import type { ArrayFormat } from './form-fields';
import { anEncoding } from './string-encoding';

export interface HTTPRequestSerializerOptions {
  /** Sent with every request; `null` removes a default. Default: `User-Agent` and `Accept-Language`. */
  headers?: HeadersInput | undefined;
  /**
   * The character encoding of queries, forms and multipart text fields, by any name that iconv-lite knows.
   * A character that it cannot hold fails the request. Default: `'utf-8'`.
   */
  stringEncoding?: string | undefined;
  /** How an array is written in a query or form. Default: `'brackets'`, as in `k[]=a&k[]=b`. */
  arrayFormat?: ArrayFormat | undefined;
  /**
   * Whether an object's keys in a query or form are sorted at each level, by code unit, with files last. Default:
   * `true`.
   */
  sortKeys?: boolean | undefined;
  /**
   * Replaces the encoding of queries and form bodies. It returns escaped text, without the "?". Default: none.
   *
   * @example (parameters) => `q=${encodeURIComponent(JSON.stringify(parameters))}`
   */
  encodeQuery?: ((parameters: object) => string) | undefined;
  /** The methods whose parameters go in the URL and not in a body. Default: GET, HEAD and DELETE. */
  methodsEncodingParametersInURL?: readonly string[] | ReadonlySet<string> | undefined;
}

/** @internal */
export const SERIALIZER_RULES: Rules<HTTPRequestSerializerOptions> = {
  headers: anObject,
  stringEncoding: anEncoding,
  arrayFormat: oneOf('brackets', 'indices', 'repeat', 'comma'),
  sortKeys: aBoolean,
  encodeQuery: aFunction,
  methodsEncodingParametersInURL: rule(
    'an array or Set of method names',
    (value) => (Array.isArray(value) || types.isSet(value)) && [...(value as Iterable<unknown>)].every(isToken),
  ),
};
