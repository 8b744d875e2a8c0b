import { BlockList, isIP } from 'node:net';
import type { Endpoint } from './endpoint';

const WITH_PORT = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/;

/**
 * Whether a NO_PROXY list covers an endpoint, as curl reads one: `*`, a domain with all its subdomains, an IP address
 * or a CIDR range. A name or address may have a port.
 */
export function isExempt({ host, port }: Endpoint, list: string): boolean {
  const name = host.replace(/\.$/, '');
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const [, bracketed, plain, entryPort] = WITH_PORT.exec(entry) ?? [];
      const pattern = bracketed ?? plain ?? entry;
      if (!pattern || (entryPort && Number(entryPort) !== port)) return false;
      return pattern === '*' || (isIP(name) ? coversAddress(pattern, name) : coversName(pattern, name));
    });
}

function coversName(pattern: string, name: string): boolean {
  const domain = pattern.replace(/^\*?\.|\.$/g, '');
  return name === domain || name.endsWith(`.${domain}`);
}

function coversAddress(pattern: string, address: string): boolean {
  const [network = '', bits] = pattern.split('/');
  const version = isIP(address);
  const width = version === 4 ? 32 : 128;
  const prefix = bits === undefined ? width : /^\d+$/.test(bits) ? Number(bits) : Infinity;
  if (isIP(network) !== version || prefix > width) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const range = new BlockList();
  range.addSubnet(network, prefix, family);
  return range.check(address, family);
}
