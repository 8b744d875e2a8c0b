/** A map that drops its least recently used entries to stay within a size. */
export class LRU<Value> {
  readonly #maxSize: number;
  readonly #entries = new Map<string, { value: Value; size: number }>();
  #size = 0;
  #newest: string | undefined;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** The sum of the entries' sizes. */
  get size(): number {
    return this.#size;
  }

  /** Least recently used first. To read it does not count as a use. */
  get entries(): ReadonlyMap<string, { readonly value: Value; readonly size: number }> {
    return this.#entries;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry && key !== this.#newest) {
      this.#entries.delete(key);
      this.#entries.set((this.#newest = key), entry);
    }
    return entry?.value;
  }

  /** A value that is larger than the whole is not kept, and evicts nothing but the key's old value. */
  set(key: string, value: Value, size = 1): void {
    this.delete(key);
    if (size > this.#maxSize) return;
    this.#entries.set((this.#newest = key), { value, size });
    this.#size += size;
    while (this.#size > this.#maxSize) this.delete(this.#entries.keys().next().value!);
  }

  delete(key: string): void {
    this.#size -= this.#entries.get(key)?.size ?? 0;
    this.#entries.delete(key);
  }

  clear(): void {
    this.#entries.clear();
    this.#size = 0;
  }
}
