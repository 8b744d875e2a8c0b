export interface Place<T> {
  item: T | undefined;
  readonly priority: number;
  readonly arrival: number;
}

/** Items in order of priority, then of arrival. It is a binary heap, and leaving only marks the place as empty. */
export class PriorityLine<T> {
  #heap: Place<T>[] = [];
  #arrivals = 0;
  #size = 0;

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
