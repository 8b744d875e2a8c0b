import { Agent, type ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { endpointOf } from '../../../core/net/endpoint';
import { AgentSocket } from './agent-socket';

/** Rides along in a request's options, to tell the agent how to connect for it. */
export class Dialer {
  #connect: (() => Promise<Socket>) | undefined;

  constructor(connect: () => Promise<Socket>) {
    this.#connect = connect;
  }

  get hasDialed(): boolean {
    return this.#connect === undefined;
  }

  /** Works once: Node keeps the options for as long as the socket lives, and they must not keep the request. */
  dial(): Promise<Socket> {
    const connect = this.#connect;
    this.#connect = undefined;
    return connect ? connect() : Promise.reject(new Error('the request has already had its connection'));
  }
}

export type DialingOptions = ClientRequestArgs & { dialer?: Dialer };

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
    return new AgentSocket(dialer?.dial() ?? Promise.reject(new Error("the agent serves only its manager's requests")));
  }

  override keepSocketAlive(socket: Duplex): boolean {
    return !this.#isRetired && (socket as AgentSocket).rest();
  }

  /** Sees to it that the connection which Node takes next for `url`, the newest, is not one that has had its time. */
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
