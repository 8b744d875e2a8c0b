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
  /** How many slots are taken. */
  held = 0;
  readonly #line = new PriorityQueue<() => void>();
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
          this.held++;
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
        this.held--;
        this.#fillSlots();
      },
    };
    return slot;
  }

  get #hasRoom(): boolean {
    return !this.#isSuspended && this.held < this.#limit;
  }

  #fillSlots(): void {
    for (let grant; this.#hasRoom && (grant = this.#line.takeFirst());) grant();
  }
}

interface Place<T> {
  item: T | undefined;
  readonly priority: number;
  readonly arrival: number;
}

/** Items in order of priority, then of arrival. It is a binary heap, and leaving only marks the place as empty. */
export class PriorityQueue<T> {
  #heap: Place<T>[] = [];
  #arrivals = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  add(item: T, priority: number): Place<T> {
    const place = { item, priority, arrival: this.#arrivals++ };
    const heap = this.#heap;
    let index = heap.length;
    for (let parent; index > 0 && isAhead(place, heap[(parent = (index - 1) >> 1)]!); index = parent) {
      heap[index] = heap[parent]!;
    }
    heap[index] = place;
    this.#size++;
    return place;
  }

  remove(place: Place<T>): void {
    if (place.item === undefined) return;
    place.item = undefined;
    // Sweeping when half the places are empty keeps the cost of each removal constant. A sorted array is a heap.
    if (--this.#size < this.#heap.length / 2 - 32) {
      this.#heap = this.#heap.filter(({ item }) => item !== undefined).sort((a, b) => (isAhead(a, b) ? -1 : 1));
    }
  }

  takeFirst(): T | undefined {
    while (this.#size > 0) {
      const place = this.#pop();
      const { item } = place;
      if (item === undefined) continue;
      place.item = undefined;
      this.#size--;
      return item;
    }
    return undefined;
  }

  #pop(): Place<T> {
    const heap = this.#heap;
    const first = heap[0]!;
    const last = heap.pop()!;
    if (heap.length === 0) return first;
    let index = 0;
    for (let child = 1; child < heap.length; index = child, child = 2 * child + 1) {
      if (child + 1 < heap.length && isAhead(heap[child + 1]!, heap[child]!)) child++;
      if (!isAhead(heap[child]!, last)) break;
      heap[index] = heap[child]!;
    }
    heap[index] = last;
    return first;
  }
}

function isAhead(a: Place<unknown>, b: Place<unknown>): boolean {
  return a.priority === b.priority ? a.arrival < b.arrival : a.priority > b.priority;
}
