import { PriorityLine, type Place } from './priority-line';

/** Hands out a limited number of slots, by priority. */
export class Scheduler {
  readonly #line = new PriorityLine<() => void>();
  #running = 0;
  #limit: number;
  #isSuspended = false;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get limit(): number {
    return this.#limit;
  }

  set limit(limit: number) {
    this.#limit = limit;
    this.#fillSlots();
  }

  get isSuspended(): boolean {
    return this.#isSuspended;
  }

  set isSuspended(isSuspended: boolean) {
    this.#isSuspended = isSuspended;
    this.#fillSlots();
  }

  /** Calls `start` when a slot is free. If that is not at once, returns the place at which it waits. */
  request(start: () => void, priority: number): Place<() => void> | undefined {
    if (!this.#hasSlot) return this.#line.add(start, priority);
    this.#running++;
    start();
    return undefined;
  }

  withdraw(place: Place<() => void>): void {
    this.#line.remove(place);
  }

  release(): void {
    this.#running--;
    this.#fillSlots();
  }

  get #hasSlot(): boolean {
    return !this.#isSuspended && this.#running < this.#limit;
  }

  #fillSlots(): void {
    for (let start; this.#hasSlot && (start = this.#line.takeFirst()); start()) this.#running++;
  }
}
