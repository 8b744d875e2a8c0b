import { HTTPSessionError } from '../http-session-error';
import { percentEncode } from './percent-encode';

/**
 * A template tag that escapes each value as one path segment, so that no value can reach another endpoint.
 * It throws `ERR_INVALID_REQUEST` for `.`, `..`, the empty string, and anything but text, a number or a boolean.
 *
 * @example path`albums/${'a/b'}/photos`; // 'albums/a%2Fb/photos'
 */
export function path(literals: TemplateStringsArray, ...values: (string | number | bigint | boolean)[]): string {
  return literals.reduce((built, literal, index) => built + segment(values[index - 1], index, literals) + literal);
}

function segment(value: unknown, position: number, literals: readonly string[]): string {
  const isScalar = ['string', 'bigint', 'boolean'].includes(typeof value) || Number.isFinite(value);
  if (isScalar && value !== '' && value !== '.' && value !== '..') return percentEncode(String(value));
  const isQuotable = value === null || ['string', 'number', 'undefined'].includes(typeof value);
  const shown = typeof value === 'string' ? `"${value}"` : isQuotable ? String(value) : `of type ${typeof value}`;
  const template = literals.join('${…}').replace(/\?.*/s, '');
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    `path\`${template}\`: value ${position} is ${shown}, which cannot be a path segment.`,
  );
}
