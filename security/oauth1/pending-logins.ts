import { createHash } from 'node:crypto';
import { KeyedLock } from '../../core/async/keyed-lock';
import { isRecord } from '../../core/check-options';
import type { CredentialStore } from '../stores/credential-store';
import { StoredRecord } from '../stores/stored-record';
import type { OAuth1Token } from './oauth1-token';
import { StoredToken } from './stored-token';

const LIFETIME = 3_600_000;
/** How many abandoned logins a new one deletes: enough to work off a backlog, and too few to be slow. */
const MOST_SWEPT = 16;

/** When each login may be swept away, by its id. */
type Deadlines = Record<string, number>;

/** Lends a lock, good within this process, to each store that has none. */
const localLocks = new WeakMap<CredentialStore, KeyedLock>();

/**
 * Request tokens that are waiting for their users. Each has an entry of its own, so logins cannot overwrite each other
 * even in a store with no lock. A store cannot list its keys, so an index remembers which to sweep away.
 */
export class PendingLogins {
  readonly #store: CredentialStore;
  readonly #host: string;

  constructor(store: CredentialStore, host: string) {
    this.#store = store;
    this.#host = host;
  }

  async add(token: OAuth1Token): Promise<void> {
    const id = idOf(token.token);
    // The index comes first, so that a crash cannot leave a secret that nothing points to.
    await this.#changeIndex(async (deadlines) => {
      const now = Date.now();
      const abandoned = Object.keys(deadlines).filter((each) => deadlines[each]! <= now);
      for (const each of abandoned.slice(0, MOST_SWEPT)) await this.#drop(each, deadlines);
      deadlines[id] = now + LIFETIME;
    });
    await this.#entry(id).write(token);
  }

  find(token: string): Promise<OAuth1Token | undefined> {
    return this.#entry(idOf(token)).read();
  }

  remove(token: string): Promise<void> {
    return this.#changeIndex((deadlines) => this.#drop(idOf(token), deadlines));
  }

  async #drop(id: string, deadlines: Deadlines): Promise<void> {
    await this.#entry(id).delete();
    delete deadlines[id];
  }

  #entry(id: string): StoredToken {
    return new StoredToken(this.#store, `${this.#host} login ${id}`);
  }

  #changeIndex(change: (deadlines: Deadlines) => Promise<void>): Promise<void> {
    const key = `${this.#host} logins`;
    const index = new StoredRecord<{ deadlines: Deadlines }>(this.#store, key, 'oauth1-logins', isIndex);
    const work = async (): Promise<void> => {
      const { deadlines } = (await index.read()) ?? { deadlines: {} };
      await change(deadlines);
      await (Object.keys(deadlines).length > 0 ? index.write({ deadlines }) : index.delete());
    };
    if (this.#store.withLock) return index.locked(work);
    const locks = localLocks.get(this.#store) ?? new KeyedLock();
    localLocks.set(this.#store, locks);
    return locks.take(key, work);
  }
}

/** The token comes from a callback URL, which anyone can write, and keys appear in messages. */
function idOf(token: string): string {
  return createHash('sha256').update(token).digest('hex').slice(0, 32);
}

function isIndex({ deadlines }: Record<string, unknown>): boolean {
  return isRecord(deadlines) && Object.values(deadlines).every(Number.isFinite);
}
