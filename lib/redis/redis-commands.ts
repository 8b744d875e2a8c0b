import { Countdown } from '../../core/async/timers';
import { withMethods } from '../../core/check-options';
import { HTTPSessionError, invalidConfig, messageOf } from '../../core/http-session-error';

/** A client or a cluster of node-redis or ioredis. Connecting and closing it are left to you. */
export interface RedisClient {
  get(key: string): Promise<unknown>;
  set(key: string, value: string): Promise<unknown>;
  del(key: string): Promise<unknown>;
  /** The two libraries differ in the arguments that follow the script. */
  eval(script: string, ...rest: never[]): Promise<unknown>;
}

const aClient = withMethods('a node-redis or ioredis client', 'get', 'set', 'del', 'eval');

/** Sends commands through the user's client, each with a time limit. Every failure is `ERR_STORAGE`. */
export class RedisCommands {
  readonly #client: RedisClient;
  readonly #timeout: number;

  constructor(client: RedisClient, timeout = 5000) {
    if (!aClient.test(client)) {
      throw invalidConfig(`the first argument must be ${aClient.expected}. If it is a promise of one, await it.`);
    }
    this.#client = client;
    this.#timeout = timeout;
  }

  /** While they reconnect, both libraries keep commands in a queue, and may do so for ever. */
  send(purpose: string, command: (client: RedisClient) => Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const fail = (why: string): void =>
        reject(new HTTPSessionError('ERR_STORAGE', `Redis could not ${purpose}: ${why}`));
      const late = `no response within ${this.#timeout} ms. Check that it is up, or raise the option "timeout".`;
      const limit = new Countdown(this.#timeout, () => fail(late)).start();
      void (async () => command(this.#client))()
        // The client's error holds the command's arguments, which may be secrets. So may the end of Redis's message.
        .then(resolve, (error: unknown) => fail(messageOf(error).split(', with args')[0]!))
        .finally(() => limit.stop());
    });
  }

  /**
   * Runs a script that gives a number. It has one key, so any node of a cluster can own it, and it is sent whole, so a
   * server that has restarted needs nothing loaded.
   */
  async run(purpose: string, script: string, key: string, ...values: (string | number)[]): Promise<number> {
    return Number(await this.send(purpose, () => this.#evaluate(script, key, values)));
  }

  /** Runs a script that nobody waits for. If it is lost, a lease that runs out makes up for it. */
  post(script: string, key: string, ...values: (string | number)[]): void {
    this.#evaluate(script, key, values).catch(() => {});
  }

  async #evaluate(script: string, key: string, values: (string | number)[]): Promise<unknown> {
    const isIORedis = 'defineCommand' in this.#client;
    const rest = isIORedis ? [1, key, ...values] : [{ keys: [key], arguments: values.map(String) }];
    return this.#client.eval(script, ...(rest as never[]));
  }
}
