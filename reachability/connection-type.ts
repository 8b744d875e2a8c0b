import { readFileSync } from 'node:fs';

/** The kind of interface that traffic leaves by. It is a guess, and `'other'` where nothing tells. */
export type ConnectionType = 'wifi' | 'cellular' | 'ethernet' | 'loopback' | 'other';

// macOS calls both Wi-Fi and Ethernet en0, en1 and so on, so those names match nothing here.
const BY_NAME: readonly (readonly [RegExp, ConnectionType])[] = [
  [/^(wl|wi-?fi|wireless|ath\d|iw[mnx]\d)/i, 'wifi'],
  [/^(ww|rmnet|ccmni|pdp_ip|cellular|mobile broadband)/i, 'cellular'],
  [/^(eth|en[a-z]|(em|igb|igc|ix|re|bge|vtnet)\d)/i, 'ethernet'],
];

/** Guesses the kind of an interface other than loopback. What Linux says of it wins over its name. */
export function connectionTypeOf(interfaceName: string): ConnectionType {
  const deviceType = linuxDeviceType(interfaceName);
  if (deviceType === 'wlan') return 'wifi';
  if (deviceType === 'wwan') return 'cellular';
  return BY_NAME.find(([pattern]) => pattern.test(interfaceName))?.[1] ?? 'other';
}

function linuxDeviceType(interfaceName: string): string | undefined {
  if (process.platform !== 'linux') return undefined;
  // "eth0:1" is a second address of eth0.
  const device = interfaceName.replace(/:.*/, '');
  try {
    return /^DEVTYPE=(.+)$/m.exec(readFileSync(`/sys/class/net/${device}/uevent`, 'latin1'))?.[1];
  } catch {
    return undefined; // There is no /sys, or the interface has just gone.
  }
}
