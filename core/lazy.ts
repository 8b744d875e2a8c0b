import { withSpareDescriptor } from './spare-descriptor';

/** Defers `load` until its result is first needed, and keeps the result. */
export function lazy<T>(load: () => T): () => T {
  let loaded: { value: T } | undefined;
  return () => (loaded ??= { value: withSpareDescriptor(load) }).value;
}
