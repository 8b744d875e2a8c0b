import { PriorityLine, type Place } from './priority-line';

/** One task's claim on the scheduler. */
export interface Slot {
  readonly isWaiting: boolean;
  /** Calls `granted` when the slot is the task's, which may be at once. */
  take(granted: () => void): void;
  /** Gives the slot up, or the place in line for it. */
  give(): void;
}

/** Hands out a limited number of slots, by priority. */
export class Scheduler {
  readonly #line = new PriorityLine<() => void>();
  #held = 0;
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

  slot(priority: number): Slot {
    let place: Place<() => void> | undefined;
    let isHeld = false;
    const slot = {
      isWaiting: false,
      take: (granted: () => void): void => {
        const grant = (): void => {
          slot.isWaiting = false;
          isHeld = true;
          this.#held++;
          granted();
        };
        if (this.#hasRoom) return grant();
        slot.isWaiting = true;
        place = this.#line.add(grant, priority);
      },
      give: (): void => {
        if (place) this.#line.remove(place);
        slot.isWaiting = false;
        if (!isHeld) return;
        isHeld = false;
        this.#held--;
        this.#fillSlots();
      },
    };
    return slot;
  }

  get #hasRoom(): boolean {
    return !this.#isSuspended && this.#held < this.#limit;
  }

  #fillSlots(): void {
    for (let grant; this.#hasRoom && (grant = this.#line.takeFirst());) grant();
  }
}
