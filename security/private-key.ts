import { createPrivateKey, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { rule } from '../core/check-options';

export const aPrivateKey = rule(
  'PEM or a KeyObject',
  (value) => typeof value === 'string' || types.isUint8Array(value) || types.isKeyObject(value),
);

/** Undefined for anything but a private key that needs no passphrase. */
export function readPrivateKey(input: string | Uint8Array | KeyObject): KeyObject | undefined {
  if (types.isKeyObject(input)) return input.type === 'private' ? input : undefined;
  try {
    return createPrivateKey(Buffer.from(input));
  } catch {
    return undefined;
  }
}
