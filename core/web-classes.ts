// A program may have two of each web class: under jsdom the globals are jsdom's, while Node's modules give Node's. So
// a value is told by its tag, which the standards fix, and not by `instanceof` alone.
import type { Blob as NodeBlob } from 'node:buffer';

/** A `Blob` or `File`. With TypeScript's DOM library, the global one and that of `node:buffer` are different types. */
export type AnyBlob = Blob | NodeBlob;

function tagOf(value: unknown): unknown {
  return typeof value === 'object' ? (value as { [Symbol.toStringTag]?: unknown } | null)?.[Symbol.toStringTag] : '';
}

export function isURL(value: unknown): value is URL {
  return value instanceof URL || tagOf(value) === 'URL';
}

export function isSearchParams(value: unknown): value is URLSearchParams {
  return tagOf(value) === 'URLSearchParams';
}

export function isRequest(value: unknown): value is Request {
  return tagOf(value) === 'Request';
}

export function isBlob(value: unknown): value is AnyBlob {
  const tag = tagOf(value);
  return tag === 'Blob' || tag === 'File';
}

/** Undefined for what is not a URL. Older releases of jsdom have no `URL.canParse`. */
export function tryURL(text: string, base?: string): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}
