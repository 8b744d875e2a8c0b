import { randomUUID } from 'node:crypto';
import { isIP } from 'node:net';
import {
  aBoolean,
  aDuration,
  aFunction,
  aPositiveCount,
  either,
  oneOf,
  rule,
  shape,
  type Rules,
} from '../check-options';
import { invalidConfig } from '../http-session-error';
import type { Lookup } from './addresses';

/** How a manager's connections are made and kept. Pins, SNI and `Host` follow the URL, wherever these lead. */
export interface ConnectionOptions {
  /**
   * Finds a host's addresses, as `dns.lookup` does. Default: `dns.lookup`.
   *
   * @example lookup: (host, options, done) => done(null, '10.0.0.7', 4)
   */
  lookup?: Lookup | undefined;
  /** `4` or `6` uses only that kind of address for a name. Default: `0`, either. */
  family?: 0 | 4 | 6 | 'IPv4' | 'IPv6' | undefined;
  /** The local IP address to connect from. Default: the system's choice. */
  localAddress?: string | undefined;
  /**
   * A Unix socket or named pipe that every request goes to, whatever its URL. Default: none.
   *
   * The environment's proxy is ignored.
   */
  socketPath?: string | undefined;
  /**
   * How long an idle connection is kept, in milliseconds; `0` for not at all. Default: 4000.
   *
   * It is closed sooner if the server's Keep-Alive header asks for that.
   */
  keepAlive?: number | undefined;
  /**
   * The most connections to one origin. Further calls wait for one. Default: no limit.
   *
   * An HTTP/2 connection counts once, however many streams it carries.
   */
  maxPerOrigin?: number | undefined;
  /**
   * Which addresses may be dialled, for a service that fetches URLs from its users. `'public'` refuses every
   * special-purpose range. A function accepts by returning `true`. A refusal is `ERR_TRUST`. Default: any.
   *
   * `'public'` also refuses multicast, and IPv6 addresses that embed an IPv4 one. A function gets an IPv4-mapped
   * address in its IPv4 form, and refuses if it throws or returns a promise. Only a name's accepted addresses are
   * tried. A pooled connection is checked again at each reuse, unless it goes through a proxy. The proxy's own address
   * is not checked.
   */
  allowAddress?: 'public' | ((address: string, url: URL) => boolean) | undefined;
  /** Uses Node's lenient parser, for a server that breaks HTTP's syntax. Default: false. */
  insecureHTTPParser?: boolean | undefined;
}

const FIELDS: Rules<ConnectionOptions> = {
  lookup: aFunction,
  family: oneOf(0, 4, 6, 'IPv4', 'IPv6'),
  localAddress: rule('an IP address', (value) => typeof value === 'string' && isIP(value) !== 0),
  socketPath: rule('a path', (value) => typeof value === 'string' && value !== ''),
  keepAlive: aDuration,
  maxPerOrigin: aPositiveCount,
  allowAddress: either(oneOf('public'), aFunction),
  insecureHTTPParser: aBoolean,
};

export const CONNECTION_RULE = shape(FIELDS);

/** The options that decide where a connection leads, or may lead. */
const STEERING = ['socketPath', 'lookup', 'family', 'localAddress', 'allowAddress'] as const;

/** The first such option that is set. A connection that someone else makes would not obey it. */
export function steeringOption(connection: ConnectionOptions): string | undefined {
  return STEERING.find((name) => connection[name]);
}

/** Throws for options that could not all be obeyed. */
export function assertCoherent(connection: ConnectionOptions, proxy: unknown): void {
  const refuse = (one: string, other: string): never => {
    throw invalidConfig(`"connection.${one}" cannot be combined with ${other}. Drop one.`);
  };
  const { socketPath, localAddress, family } = connection;
  const ignored = STEERING.find((name) => name !== 'socketPath' && connection[name]);
  if (socketPath && ignored) refuse('socketPath', `"connection.${ignored}", since a socket has no IP address`);
  if (socketPath && proxy) refuse('socketPath', '"proxy"');
  if (localAddress && family && familyOf({ family }) !== isIP(localAddress)) {
    refuse('localAddress', '"connection.family", since it is of the other family');
  }
}

/** The family that a name's addresses must have, or 0 for either. */
export function familyOf({ family, localAddress = '' }: ConnectionOptions): number {
  return Number(String(family ?? 0).at(-1)) || isIP(localAddress);
}

const functionIds = new WeakMap<object, string>();

/**
 * What tells apart two managers whose connections may lead to different places, as JSON. Empty for the defaults.
 * Nothing shows that two functions agree, so each has an id of its own, which ends with the process.
 */
export function connectionIdentity(connection: ConnectionOptions): unknown[] {
  return [...STEERING, 'insecureHTTPParser' as const].flatMap((name): unknown[][] => {
    const value = connection[name];
    if (typeof value !== 'function') return value ? [[name, value]] : [];
    if (!functionIds.has(value)) functionIds.set(value, randomUUID());
    return [[name, functionIds.get(value)]];
  });
}
