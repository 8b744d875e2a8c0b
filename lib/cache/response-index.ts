import { randomUUID } from 'node:crypto';
import type { HTTPRequest } from '../../core/http/http-request';
import { headerRole, varyOf } from '../../core/http/identity';
import type { Hop } from '../pipeline/hop';
import type { Connector } from '../transport/connect/connector';
import { requestIdentity, type CacheKey, type Contents } from './cache-key';
import type { CacheStore } from './cache-store';
import { readsOf, type Opened, type RecentReads } from './recent-reads';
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

/** Stored under a request's key in place of an entry, to say that there is one for each value of these headers. */
interface Variants {
  readonly vary: readonly string[];
  readonly requestedAt?: number;
}

type EntryKey = CacheKey<Entry | Variants>;

/** What the store held for one request. Writes go on in the background, and later look-ups wait for them. */
export interface Lookup {
  /** The name of the entry in the store. */
  readonly name: string;
  readonly stored: StoredResponse | undefined;
  /** Stores the request's response, or without one removes `stored`. It never undoes a later request's work. */
  update(response?: StoredResponse): void;
}

/** Finds, stores and invalidates responses in a store. No fault of the store's gets past it. */
export class ResponseIndex {
  readonly #store: CacheStore;
  readonly #writes: StoreWrites;
  readonly #reads: RecentReads;
  /** The ignored headers that would otherwise be part of a key. */
  readonly #ignored: readonly string[];
  /** Whether a header is part of every key. Any other counts only where a response's Vary names it. */
  readonly #isInKey = (name: string): boolean => headerRole(name) !== 'anonymous' && !this.#ignored.includes(name);

  constructor(store: CacheStore, ignored: readonly string[]) {
    this.#ignored = ignored.filter((name) => headerRole(name) !== 'anonymous');
    this.#store = store;
    this.#writes = writesTo(store);
    this.#reads = readsOf(store);
  }

  /** Undefined if the store failed. Nothing may be saved then, since an invalidation could go unnoticed. */
  find(hop: Hop, connector: Connector, isDecoded: boolean, isPatient: boolean): Promise<Lookup | undefined> {
    const identity = requestIdentity(hop, connector, this.#isInKey);
    // To a manager that heeds those headers, the entry would pass for the response to a request without them.
    if (this.#ignored.length > 0) identity.push(['ignoredHeaders', this.#ignored]);
    const key: EntryKey = this.#reads.keyFor(identity);
    const finding = this.#find(hop, isDecoded ? key : this.#reads.keyFor(key.childIdentity(['as served'])));
    return bestEffort(finding, isPatient ? PATIENT_WAIT_LIMIT : WAIT_LIMIT);
  }

  async invalidate(url: Readonly<URL>): Promise<void> {
    const path = this.#pathKey(url);
    this.#writes.invalidations++;
    const writing = this.#writes.add(path.name, () => this.#begin(path, false));
    if (await bestEffort(writing, WAIT_LIMIT)) return;
    this.#writes.distrustedUntil = Date.now();
    // A full store may still delete, and a path without a generation has no responses.
    await bestEffort(this.#delete(path), WAIT_LIMIT);
  }

  async #find({ request, sender }: Hop, main: EntryKey): Promise<Lookup> {
    const writes = this.#writes;
    const path = this.#pathKey(request.target);
    if (writes.isHeld(main.name)) await writes.idle(main.name);
    if (writes.isHeld(path.name)) await writes.idle(path.name);
    const [generation, { key, contents }] = await Promise.all([this.#read(path), this.#readVariant(main, request)]);
    const seen = generation?.fields.id;
    const isUnsigned = sender !== undefined && request.headers.authorization === undefined;
    const stored = contents && this.#ifUsable(contents, seen, isUnsigned);
    const [began, requestedAt] = [performance.now(), Date.now()];
    // An entry from the future was stored before the clock was set back.
    const isNewer = (other?: Contents<Entry | Variants>): boolean =>
      (other?.fields.requestedAt ?? 0) > requestedAt && other!.fields.requestedAt! <= Date.now();

    const update = (response?: StoredResponse): void => {
      const vary = [...new Set(varyOf(response?.head.headers ?? {}))].filter((name) => !this.#isInKey(name)).sort();
      const target = !response ? key : vary.length > 0 ? this.#variantKey(main, vary, request) : main;
      if ([key, target].some(({ name }) => (writes.latest.get(name) ?? 0) > began)) return;
      writes.latest.set(target.name, began);
      if (!response && !stored) return;
      // A copy, since the caller is about to be given the same bytes and may change them.
      const bytes = response && Buffer.from(response.body);
      void writes.add(main.name, async () => {
        const present = await this.#readVariant(main, request);
        if (isNewer(present.contents) || (target === main && isNewer(present.first))) return;
        if (!response) return this.#delete(present.key);
        const id = await this.#generationSince(path, seen);
        if (id === undefined) return;
        await this.#write(target, { ...response.head, generation: id, ...(isUnsigned && { isUnsigned }) }, bytes);
        if (target !== main && target.name !== present.key.name) await this.#write(main, { vary, requestedAt });
      });
    };
    return { name: key.name, stored, update };
  }

  /** The entry for `request`, and its key. `first` is what lies under `main`: that entry, or a list of variants. */
  async #readVariant(main: EntryKey, request: HTTPRequest) {
    const first = await this.#read(main);
    const key = first && 'vary' in first.fields ? this.#variantKey(main, first.fields.vary, request) : main;
    return { first, key, contents: key === main ? first : await this.#read(key) };
  }

  #ifUsable(
    contents: Opened<Entry | Variants>,
    seen: string | undefined,
    isUnsigned: boolean,
  ): StoredResponse | undefined {
    const { fields, bytes } = contents;
    if ('vary' in fields || fields.generation !== seen || (fields.isUnsigned && !isUnsigned)) return undefined;
    if (fields.requestedAt <= this.#writes.distrustedUntil) return undefined;
    return (contents.response ??= new StoredResponse(fields, bytes));
  }

  /** The generation for a response whose request began in `seen`. Undefined if the path was invalidated since. */
  async #generationSince(path: CacheKey<Generation>, seen: string | undefined): Promise<string | undefined> {
    if (seen !== undefined) return (await this.#read(path))?.fields.id === seen ? seen : undefined;
    return this.#writes.add(path.name, async () => {
      const current = (await this.#read(path))?.fields;
      if (!current) return this.#begin(path, true);
      return current.isFirst ? current.id : undefined;
    });
  }

  async #begin(path: CacheKey<Generation>, isFirst: boolean): Promise<string | undefined> {
    const id = randomUUID();
    return (await this.#write(path, { id, isFirst })) ? id : undefined;
  }

  #variantKey(main: EntryKey, vary: readonly string[], { headers }: HTTPRequest): EntryKey {
    return this.#reads.keyFor(main.childIdentity(vary.map((name) => [name, headers[name]])));
  }

  /** Without the query, since a credential in it must not hide one user's change from another. */
  #pathKey({ origin, pathname }: Readonly<URL>): CacheKey<Generation> {
    return this.#reads.keyFor(['path', origin + pathname]);
  }

  async #read<Fields>(key: CacheKey<Fields>): Promise<Contents<Fields> | undefined> {
    return this.#reads.open(key, await this.#store.get(key.name));
  }

  async #write<Fields>(key: CacheKey<Fields>, fields: Fields, bytes?: Buffer): Promise<boolean> {
    return (await this.#store.set(key.name, key.seal(fields, bytes))) !== false;
  }

  async #delete({ name }: { name: string }): Promise<void> {
    await this.#store.delete(name);
  }
}
