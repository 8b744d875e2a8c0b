import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';

let spare: number | undefined;

/** Sets a file descriptor aside, so that a package can still be loaded when connections have taken all the others. */
export function holdSpareDescriptor(): void {
  try {
    spare ??= openSync(devNull, 'r');
  } catch {
    // None is left, or Node's permission model forbids it.
  }
}

export function releaseSpareDescriptor(): void {
  if (spare !== undefined) closeSync(spare);
  spare = undefined;
}

/** Lends the spare descriptor, if one is held, to synchronous work that opens one file at a time. */
export function withSpareDescriptor<T>(work: () => T): T {
  if (spare === undefined) return work();
  releaseSpareDescriptor();
  try {
    return work();
  } finally {
    holdSpareDescriptor();
  }
}
