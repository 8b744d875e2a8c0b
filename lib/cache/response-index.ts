import { randomUUID } from 'node:crypto';
import type { HTTPRequest } from '../../core/http/http-request';
import { headerRole } from '../../core/http/identity';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { Hop } from '../pipeline/hop';
import { requestIdentity, Slot, type Contents } from './cache-key';
import type { CacheStore } from './cache-store';
import { bestEffort, writesTo, type StoreWrites } from './store-writes';
import { StoredResponse, type StoredHead } from './stored-response';

/** The longest that a request waits for the store. */
const WAIT_LIMIT = 1000;
/** The same for a caller who would rather have a stored response than ask the server. */
const PATIENT_WAIT_LIMIT = 10_000;

/**
 * A store cannot list its keys, so each path has a generation, and a response counts only while the generation that it
 * was fetched in lasts. One write then invalidates the path for every query, credential and variant, and for responses
 * that are still on their way.
 */
interface Generation {
  readonly id: string;
  /** Whether it was begun to store a response, and not by an invalidation. */
  readonly isFirst: boolean;
}

interface Entry extends StoredHead {
  readonly generation: string;
  /** Its request had a credential ready, but was never asked for it. One that does send it may get another response. */
  readonly isUnsigned?: true;
}

/** Stands where an entry would, to say that there is one for each value of these request headers. */
interface Variants {
  readonly vary: readonly string[];
}

/** One request's place in the cache. Writes go on in the background, and later look-ups wait for them. */
export interface Place {
  readonly stored: StoredResponse | undefined;
  save(response: StoredResponse): void;
  /** Removes `stored`. */
  drop(): void;
}

/** Finds, stores and invalidates responses in a store. No fault of the store's gets past it. */
export class ResponseIndex {
  readonly #store: CacheStore;
  readonly #writes: StoreWrites;

  constructor(store: CacheStore) {
    this.#store = store;
    this.#writes = writesTo(store);
  }

  /** Undefined if the store failed. Nothing may be saved then, since an invalidation could go unnoticed. */
  find(hop: Hop, policy: SecurityPolicy, isPatient: boolean): Promise<Place | undefined> {
    const finding = this.#find(hop, new Slot(requestIdentity(hop, policy)));
    return bestEffort(finding, isPatient ? PATIENT_WAIT_LIMIT : WAIT_LIMIT);
  }

  async invalidate(url: Readonly<URL>): Promise<void> {
    const path = pathSlot(url);
    const writing = this.#writes.add(path.key, () => this.#begin(path, false));
    if (await bestEffort(writing, WAIT_LIMIT)) return;
    this.#writes.distrustedUntil = Date.now();
    // A full store may still delete, and a path without a generation has no responses.
    await bestEffort(this.#delete(path), WAIT_LIMIT);
  }

  finish(): Promise<void> {
    return this.#writes.idle();
  }

  async #find({ request, sender }: Hop, main: Slot<Entry | Variants>): Promise<Place> {
    const writes = this.#writes;
    const path = pathSlot(request.target);
    await writes.idle(main.key);
    await writes.idle(path.key);
    const [generation, first] = await Promise.all([this.#read(path), this.#read(main)]);
    const seen = generation?.fields.id;
    const slot = first && 'vary' in first.fields ? variantSlot(main, first.fields.vary, request) : main;
    const found = slot === main ? first : await this.#read(slot);
    const isUnsigned = sender !== undefined && request.headers.authorization === undefined;
    return {
      stored: found && this.#ifUsable(found, seen, isUnsigned),
      drop: () => void writes.add(main.key, () => this.#delete(slot)),
      save: ({ head, body, vary: names }) => {
        // The caller is about to be given the same bytes, and may change them.
        const bytes = Buffer.from(body);
        const vary = [...new Set(names.filter((name) => headerRole(name) === 'anonymous'))].sort();
        void writes.add(main.key, async () => {
          const id = await this.#generationSince(path, seen);
          if (id === undefined) return;
          const target = vary.length > 0 ? variantSlot(main, vary, request) : main;
          await this.#write(target, { ...head, generation: id, ...(isUnsigned && { isUnsigned }) }, bytes);
          if (target !== main && target.key !== slot.key) await this.#write(main, { vary });
        });
      },
    };
  }

  #ifUsable(
    { fields, bytes }: Contents<Entry | Variants>,
    seen: string | undefined,
    isUnsigned: boolean,
  ): StoredResponse | undefined {
    if ('vary' in fields || fields.generation !== seen || (fields.isUnsigned && !isUnsigned)) return undefined;
    return fields.requestedAt > this.#writes.distrustedUntil ? new StoredResponse(fields, bytes) : undefined;
  }

  /**
   * The generation for a response whose request began in `seen`, or undefined if the path has been invalidated since.
   */
  async #generationSince(path: Slot<Generation>, seen: string | undefined): Promise<string | undefined> {
    const current = (await this.#read(path))?.fields;
    if (seen !== undefined) return current?.id === seen ? seen : undefined;
    if (current) return current.isFirst ? current.id : undefined;
    return this.#writes.add(path.key, async () => {
      const latest = (await this.#read(path))?.fields;
      if (!latest) return this.#begin(path, true);
      return latest.isFirst ? latest.id : undefined;
    });
  }

  async #begin(path: Slot<Generation>, isFirst: boolean): Promise<string | undefined> {
    const id = randomUUID();
    return (await this.#write(path, { id, isFirst })) ? id : undefined;
  }

  async #read<Fields>(slot: Slot<Fields>): Promise<Contents<Fields> | undefined> {
    return slot.open(await this.#store.get(slot.key));
  }

  async #write<Fields>(slot: Slot<Fields>, fields: Fields, bytes?: Buffer): Promise<boolean> {
    return (await this.#store.set(slot.key, slot.seal(fields, bytes))) !== false;
  }

  async #delete({ key }: { key: string }): Promise<void> {
    await this.#store.delete(key);
  }
}

/** Without the query, since a credential in it must not hide one user's change from another. */
function pathSlot({ origin, pathname }: Readonly<URL>): Slot<Generation> {
  return new Slot(['path', origin + pathname]);
}

function variantSlot(main: Slot<Entry | Variants>, vary: readonly string[], { headers }: HTTPRequest): typeof main {
  return main.child(vary.map((name) => [name, headers[name]]));
}
