import { Agent, type ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { endpointOf } from '../../../core/net/endpoint';
import { AgentSocket } from './agent-socket';

/**
 * `dialer` tells the agent how to connect for a request. The agent takes `connect` out of it, since Node keeps the
 * options for as long as the socket lives, and they must not keep the request.
 */
export type DialingOptions = ClientRequestArgs & { dialer?: { connect: (() => Promise<Socket>) | undefined } };

/** Node's keep-alive pool, filled with sockets that the connector has made and judged. */
export class PoolingAgent extends Agent {
  readonly protocol: string;
  readonly defaultPort: number;
  #isRetired = false;

  constructor(protocol: string) {
    // By default Node keeps 256, and a larger burst would have to make the rest again.
    super({ keepAlive: true, scheduling: 'lifo', maxFreeSockets: Infinity });
    this.protocol = protocol;
    this.defaultPort = protocol === 'https:' ? 443 : 80;
  }

  /** nock calls this too, for a request that it lets through. */
  override createConnection({ dialer }: DialingOptions): Duplex {
    const connect = dialer?.connect;
    if (!connect)
      return new AgentSocket(Promise.reject(new Error("the agent connects once for each of its manager's requests")));
    dialer.connect = undefined;
    return new AgentSocket(connect());
  }

  override keepSocketAlive(socket: Duplex): boolean {
    return !this.#isRetired && (socket as AgentSocket).rest();
  }

  /** Node takes the newest idle connection for `url`, so this closes expired ones from that end. */
  closeExpired(url: Readonly<URL>): void {
    const idle = (this.freeSockets[this.getName(endpointOf(url))] ?? []) as unknown as AgentSocket[];
    for (let index = idle.length - 1; idle[index]?.destroyed || idle[index]?.idleTimer.hasExpired; index--) {
      idle[index]!.destroy();
    }
  }

  closeIdle(): void {
    for (const socket of Object.values(this.freeSockets).flat()) socket?.destroy();
  }

  retire(): void {
    this.#isRetired = true;
    this.closeIdle();
  }
}
