/** A sequence that depends only on its keys, so that a choice comes out alike whatever ran before it. */
export class Random {
  #state = 0;

  constructor(...keys: number[]) {
    for (const key of keys) {
      this.#state ^= key;
      this.#state = this.below(2 ** 32);
    }
  }

  below(limit: number) {
    let mixed = (this.#state = (this.#state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32) * limit);
  }

  chance(percent: number) {
    return this.below(100) < percent;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }
}
