export interface ListNode<T> {
  item: T | undefined;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/**
 * Items in the order of their arrival, as a linked list. A long-lived Set would do, but under constant turnover V8
 * keeps its outgrown tables, and all that they held, until a full collection: here, every response.
 */
export class LinkedList<T> {
  #last: ListNode<T> | undefined;

  add(item: T): ListNode<T> {
    const entry: ListNode<T> = { item, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = entry;
    return (this.#last = entry);
  }

  remove(entry: ListNode<T>): void {
    const { item, previous, next } = entry;
    if (item === undefined) return;
    if (previous) previous.next = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    entry.item = entry.previous = entry.next = undefined;
  }

  get last(): T | undefined {
    return this.#last?.item;
  }

  /** All the items, or those that came after `after`. */
  toArray(after?: T): T[] {
    const items: T[] = [];
    for (let entry = this.#last; entry && entry.item !== after; entry = entry.previous) items.push(entry.item!);
    return items.reverse();
  }
}
