// SOCKS5's CONNECT (RFC 1928), with a user and password (RFC 1929). A library for it would add 70 kB to the bundle of
// every program, since any program may be given a SOCKS proxy by its environment.
import { isIPv4, isIPv6, type Socket } from 'node:net';
import { HTTPSessionError, messageOf } from '../http-session-error';
import { authorityOf, type Endpoint } from './endpoint';
import type { ProxyServer } from './proxy-server';

const [VERSION, PASSWORD_VERSION, CONNECT, RESERVED, SUCCEEDED] = [5, 1, 1, 0, 0];
const METHOD = { none: 0, password: 2 };
const ADDRESS = { ipv4: 1, name: 3, ipv6: 4 };
const FAILURES: Readonly<Record<number, string>> = {
  1: 'Failure',
  2: 'NotAllowed',
  3: 'NetworkUnreachable',
  4: 'HostUnreachable',
  5: 'ConnectionRefused',
  6: 'TTLExpired',
  7: 'CommandNotSupported',
  8: 'AddressNotSupported',
};

/** Asks a SOCKS5 proxy, to which `socket` is connected, to connect it to `target`. */
export async function openSocksTunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  /** `couldNotConnect` says that another address, or a later attempt, may do better. */
  const failure = (why: string, couldNotConnect = false): HTTPSessionError => {
    const reason = `the proxy ${proxy.origin} did not connect to ${authorityOf(target)}: ${why}.`;
    return new HTTPSessionError('ERR_PROXY', reason, { couldNotConnect });
  };
  const notSocks = (): HTTPSessionError => failure("its answer is not SOCKS5. Check the proxy's URL");
  const send = (...bytes: number[]): void => void socket.write(Buffer.from(bytes));
  const receive = async (count: number): Promise<Buffer> => {
    const bytes = await readExactly(socket, count);
    if (bytes) return bytes;
    throw failure(socket.errored ? messageOf(socket.errored) : 'it closed the connection', true);
  };
  const counted = (what: string, text = ''): number[] => {
    const bytes = Buffer.from(text);
    if (bytes.length > 255) throw failure(`the ${what} is longer than the 255 bytes that SOCKS allows`);
    return [bytes.length, ...bytes];
  };

  const { username, password } = proxy.credential ?? {};
  const methods = username || password ? [METHOD.none, METHOD.password] : [METHOD.none];
  send(VERSION, methods.length, ...methods);
  const [version, method] = await receive(2);
  if (version !== VERSION) throw notSocks();
  // A proxy may ask for a password that was not offered, and then take an empty one.
  if (method !== METHOD.none && method !== METHOD.password) throw proxy.refusal();
  if (method === METHOD.password) {
    send(PASSWORD_VERSION, ...counted('user', username), ...counted('password', password));
    if ((await receive(2))[1] !== SUCCEEDED) throw proxy.refusal();
  }

  const { host, port } = target;
  const address = ipAddress(host) ?? [ADDRESS.name, ...counted('host name', host)];
  send(VERSION, CONNECT, RESERVED, ...address, port >> 8, port & 0xff);
  const [finalVersion, status, , type] = await receive(4);
  if (finalVersion !== VERSION) throw notSocks();
  if (status !== SUCCEEDED) {
    const name = FAILURES[status!] ?? `status ${status}`;
    throw failure(`it answered ${name}`, !/NotAllowed|NotSupported/.test(name));
  }
  // The proxy's own address and port follow, and must not be taken for the server's first bytes.
  const length = type === ADDRESS.name ? (await receive(1))[0] : { [ADDRESS.ipv4]: 4, [ADDRESS.ipv6]: 16 }[type!];
  if (length === undefined) throw notSocks();
  await receive(length + 2);
  socket.resume();
}

/** The type and the bytes of an IP address. Undefined for a name. */
function ipAddress(host: string): number[] | undefined {
  if (isIPv4(host)) return [ADDRESS.ipv4, ...host.split('.').map(Number)];
  if (!isIPv6(host)) return undefined;
  // The URL parser turns a dotted ending into hex groups. It takes no zone, which would mean nothing to the proxy.
  const { hostname } = new URL(`http://[${host.replace(/%.*/, '')}]`);
  const [head = [], tail = []] = hostname.split('::').map((half) => half.match(/\w+/g) ?? []);
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return [ADDRESS.ipv6, ...Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex')];
}

/** Leaves any further bytes in the socket. Undefined if the connection ends first. */
function readExactly(socket: Socket, count: number): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    const read = (): void => {
      const bytes = socket.read(count) as Buffer | null;
      if (!bytes && !socket.destroyed) return;
      socket.off('readable', read).off('close', read);
      resolve(bytes?.length === count ? bytes : undefined);
    };
    socket.on('readable', read).on('close', read);
    read();
  });
}
