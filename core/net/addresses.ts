import dns, { type LookupAddress, type LookupOptions } from 'node:dns';
import { BlockList, isIP } from 'node:net';
import { onAbort } from '../async/abort';
import { HTTPSessionError, invalidConfig, messageOf } from '../http-session-error';
import { lazy } from '../lazy';
import type { ConnectionOptions } from './connection';

/** The `lookup` of `net.connect`. It may answer with one address or with a list, whatever `options.all` says. */
export type Lookup = (
  hostname: string,
  options: LookupOptions,
  callback: (error: NodeJS.ErrnoException | null, address: string | LookupAddress[], family?: number) => void,
) => void;

/** `family` is 4, 6, or 0 for either. */
type Query = LookupOptions & { family: number };

/** The look-ups under way. Each takes one of Node's four threads, so simultaneous ones of a name share it. */
const pending = new WeakMap<Lookup, Map<string, Promise<LookupAddress[]>>>();

/** A host's addresses, at least one. */
export function lookUp(
  host: string,
  options: Query,
  signal: AbortSignal,
  lookup = dns.lookup as Lookup,
): Promise<LookupAddress[]> {
  if (isIP(host)) return Promise.resolve([{ address: host, family: isIP(host) }]);
  const underWay = pending.get(lookup) ?? new Map<string, Promise<LookupAddress[]>>();
  pending.set(lookup, underWay);
  const key = `${options.family} ${host}`;
  const found = underWay.get(key) ?? ask(lookup, host, options);
  underWay.set(key, found);
  const forget = (): void => void (underWay.get(key) === found && underWay.delete(key));
  // A look-up that a caller has given up on may never end, so the next caller asks afresh.
  const stopListening = onAbort(signal, forget);
  return found.finally(forget).finally(stopListening);
}

async function ask(lookup: Lookup, host: string, options: Query): Promise<LookupAddress[]> {
  const answer = await new Promise<string | LookupAddress[]>((resolve, reject) => {
    const result: unknown = lookup(host, { ...options, all: true }, (error, found) =>
      error ? reject(error) : resolve(found),
    );
    // An async function may call back, or resolve to its answer.
    if (result instanceof Promise) result.then((found?: string | LookupAddress[]) => found && resolve(found), reject);
  });
  // axios also takes an address and its family as a pair.
  const given = [answer]
    .flat()
    .filter((each) => typeof each !== 'number')
    .map((each) => (typeof each === 'string' ? each : each?.address));
  const addresses = given.map((address) => ({ address, family: isIP(address) }));
  if (addresses.some(({ family }) => family === 0)) {
    const reason = `connection.lookup must give IP addresses, but for ${host} it gave something else.`;
    throw invalidConfig(reason);
  }
  const wanted = addresses.filter(({ family }) => family === (options.family || family));
  if (wanted.length > 0) return wanted;
  throw Object.assign(new Error(`${host} has no ${options.family ? `IPv${options.family} ` : ''}address`), {
    code: 'ENOTFOUND',
  });
}

/** Those of `addresses` that `allowAddress` accepts for `url`. It throws `ERR_TRUST` if that leaves none. */
export function allowed<Entry extends { address?: string | undefined }>(
  addresses: readonly Entry[],
  url: Readonly<URL>,
  { allowAddress }: ConnectionOptions,
): Entry[] {
  if (!allowAddress) return [...addresses];
  const refusal = (why: string, cause?: unknown): HTTPSessionError =>
    new HTTPSessionError('ERR_TRUST', `connection.allowAddress refused the address of ${url.hostname}${why}`, {
      cause,
    });
  const accepts = ({ address = '' }: Entry): boolean => {
    if (!isIP(address)) return false;
    if (allowAddress === 'public') return isPublicAddress(address);
    let verdict: unknown;
    try {
      verdict = allowAddress(canonicalAddress(address), new URL(url));
    } catch (cause) {
      throw refusal(`: ${messageOf(cause)}`, cause);
    }
    if (!(verdict instanceof Promise)) return verdict === true;
    verdict.catch(() => {});
    throw refusal(': it must return true or false, not a promise.');
  };
  const accepted = addresses.filter(accepts);
  if (accepted.length > 0) return accepted;
  // The address is left out, since a service may show this message to the user who chose the URL.
  throw refusal(allowAddress === 'public' ? ', which is not a public one.' : '.');
}

/** One spelling for each address. An IPv4-mapped one is given as the IPv4 address that it reaches. */
export function canonicalAddress(address: string): string {
  if (isIP(address) !== 6) return address;
  const short = new URL(`http://[${address.replace(/%.*/, '')}]`).hostname.slice(1, -1);
  const [, high, low] = /^::ffff:(\w{1,4}):(\w{1,4})$/.exec(short) ?? [];
  return high && low ? Buffer.from(high.padStart(4, '0') + low.padStart(4, '0'), 'hex').join('.') : short;
}

// IANA's registries of special-purpose addresses (RFC 6890), with multicast. All of IPv6 outside 2000::/3 is special.
const SPECIAL_IPV4 =
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 ' +
  '192.31.196.0/24 192.52.193.0/24 192.88.99.0/24 192.168.0.0/16 192.175.48.0/24 198.18.0.0/15 198.51.100.0/24 ' +
  '203.0.113.0/24 224.0.0.0/3';
const SPECIAL_IPV6 = '::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 2620:4f:8000::/48 3fff::/20';

// Two lists, because a BlockList also matches an IPv4 address against IPv6 ranges, by its mapped form.
const special = lazy(() => ({ ipv4: rangesOf(SPECIAL_IPV4, 'ipv4'), ipv6: rangesOf(SPECIAL_IPV6, 'ipv6') }));

export function isPublicAddress(address: string): boolean {
  if (!isIP(address) || address.includes('%')) return false;
  const family = isIP(address) === 4 ? 'ipv4' : 'ipv6';
  return !special()[family].check(address, family);
}

function rangesOf(ranges: string, family: 'ipv4' | 'ipv6'): BlockList {
  const list = new BlockList();
  for (const [network, bits] of ranges.split(' ').map((range) => range.split('/'))) {
    list.addSubnet(network!, Number(bits), family);
  }
  return list;
}
