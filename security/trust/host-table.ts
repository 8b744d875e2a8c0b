import { isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { invalidPolicy } from './trust-errors';

const HOST_NAME = /^[a-z0-9_-]+(?:\.[a-z0-9_-]+)*$/;

/** One spelling for each host: lower-case ASCII with no trailing dot, or an address as URLs write it, unbracketed. */
export function canonicalHost(host: string): string {
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  return isIPv6(bare) ? domainToASCII(`[${bare}]`).slice(1, -1) : domainToASCII(bare).replace(/(?<!\.)\.+$/, '');
}

/** Values looked up by host. An exact name wins, then the wildcard with the longest domain. */
export class HostTable<Value> {
  readonly #values = new Map<string, Value>();

  constructor(entries: Iterable<readonly [pattern: string, value: Value]>) {
    for (const [written, value] of entries) {
      const pattern = readPattern(written);
      if (this.#values.has(pattern)) throw invalidPolicy(`"hosts" names ${pattern} twice. Keep one of the entries.`);
      this.#values.set(pattern, value);
    }
  }

  get(host: string): Value | undefined {
    if (this.#values.size === 0) return undefined;
    const name = canonicalHost(host);
    let value = this.#values.get(name);
    for (let dot = name.indexOf('.'); !value && dot >= 0; dot = name.indexOf('.', dot + 1)) {
      value = this.#values.get(`*${name.slice(dot)}`);
    }
    return value;
  }

  entries(): [pattern: string, value: Value][] {
    return [...this.#values];
  }
}

/** A pattern that could never match would leave its host unpinned, so it is refused. */
function readPattern(written: string): string {
  const pattern = written.trim();
  const wildcard = pattern.startsWith('*.') ? '*.' : '';
  // domainToASCII would stop at the first of these characters, and drop the rest.
  const host = /[/\\?#@]/.test(pattern) ? '' : canonicalHost(pattern.slice(wildcard.length));
  if (isIP(host) ? !wildcard : HOST_NAME.test(host)) return wildcard + host;
  const which = /[?@]/.test(pattern) ? 'a key' : JSON.stringify(written);
  throw invalidPolicy(
    `${which} in "hosts" is not a host. Write api.example.com, *.example.com or an IP address, ` +
      'with no scheme, port or path.',
  );
}
