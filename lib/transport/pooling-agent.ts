import { Agent, type ClientRequest, type ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { PendingSocket } from './pending-socket';

/** Most servers keep an idle connection for 5 s or more, so ours goes first. A shorter Keep-Alive hint is obeyed. */
export const IDLE_CONNECTION_LIFETIME = 4000;

/** Rides along in a request's options, to tell the agent how to connect for it. */
export class Dialer {
  #connect: (() => Promise<Socket>) | undefined;

  constructor(connect: () => Promise<Socket>) {
    this.#connect = connect;
  }

  /** Works once: Node keeps the options for as long as the socket lives, and they must not keep the request. */
  dial(): Promise<Socket> {
    const connect = this.#connect;
    this.#connect = undefined;
    return connect ? connect() : Promise.reject(new Error('the request has already had its connection'));
  }
}

export type DialingOptions = ClientRequestArgs & { dialer?: Dialer };
type Created = (error: Error | null, socket?: Duplex) => void;

interface AgentInternals {
  protocol: string;
  defaultPort: number;
  createConnection(options: DialingOptions, created: Created): Duplex | undefined;
  createSocket(request: ClientRequest, options: DialingOptions, created: Created): void;
  keepSocketAlive(socket: Duplex): boolean;
}

// These members have been stable for many years, but Node's type definitions give few of them.
const BaseAgent = Agent as unknown as new (
  ...args: ConstructorParameters<typeof Agent>
) => Pick<Agent, 'freeSockets' | 'destroy'> & AgentInternals;

/** Node's keep-alive pool, filled with sockets that the connector has made and judged. Idle ones are unref'd. */
export class PoolingAgent extends BaseAgent {
  #isRetired = false;
  #isFillingPool = false;

  constructor(protocol: string) {
    super({ keepAlive: true, keepAliveMsecs: 60_000, scheduling: 'lifo', timeout: IDLE_CONNECTION_LIFETIME });
    this.protocol = protocol;
    this.defaultPort = protocol === 'https:' ? 443 : 80;
  }

  override createSocket(request: ClientRequest, options: DialingOptions, created: Created): void {
    this.#isFillingPool = true;
    try {
      super.createSocket(request, options, created);
    } finally {
      this.#isFillingPool = false;
    }
  }

  override createConnection(options: DialingOptions, created: Created): Duplex | undefined {
    const connecting = options.dialer!.dial();
    // nock borrows this method for a request that it lets through, and needs a socket back at once.
    if (!this.#isFillingPool) return new PendingSocket(connecting);
    connecting.then((socket) => created(null, socket), created);
    return undefined;
  }

  override keepSocketAlive(socket: Duplex): boolean {
    return !this.#isRetired && super.keepSocketAlive(socket);
  }

  closeIdle(): void {
    for (const socket of Object.values(this.freeSockets).flat()) socket?.destroy();
  }

  retire(): void {
    this.#isRetired = true;
    this.closeIdle();
  }
}
