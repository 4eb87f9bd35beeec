export interface HeapItem {
  /** What the heap is ordered by. */
  readonly sortKey: bigint;
  /** The heap's own. Negative while the item is in none. */
  heapIndex: number;
}

/** Four children a node halve the depth, and share a cache line. */
const WIDTH = 4;

/** Keeps each sort key as a float too, since those compare much faster. */
export class DeadlineHeap<Item extends HeapItem> {
  readonly #items: Item[] = [];
  readonly #floats: number[] = [];
  readonly #winsTie: (item: Item, other: Item) => boolean;

  constructor(winsTie: (item: Item, other: Item) => boolean) {
    this.#winsTie = winsTie;
  }

  get first(): Item | undefined {
    return this.#items[0];
  }

  get size(): number {
    return this.#items.length;
  }

  add(item: Item): void {
    const float = Number(item.sortKey);
    this.#floats.push(float);
    this.#rise(this.#items.push(item) - 1, item, float);
  }

  /** The item must be in this heap. */
  remove(item: Item): void {
    const hole = item.heapIndex;
    item.heapIndex = -1;
    const last = this.#items.pop();
    const float = this.#floats.pop();
    if (last !== item && last !== undefined && float !== undefined) {
      this.#rise(this.#sink(hole), last, float);
    }
  }

  /** Visits items, parents first, and nothing below one that `visit` refuses. */
  walk(visit: (item: Item) => boolean, from = 0): void {
    const item = this.#items[from];
    if (item === undefined || !visit(item)) return;
    const end = Math.min(WIDTH * (from + 1) + 1, this.#items.length);
    for (let child = WIDTH * from + 1; child < end; child++) {
      this.walk(visit, child);
    }
  }

  /** How many sort keys are at most `limit`, counting to `most`. */
  count(limit: number, most = Infinity, from = 0): number {
    const floats = this.#floats;
    if (from >= floats.length || (floats[from] as number) > limit) return 0;
    let found = 1;
    const end = Math.min(WIDTH * (from + 1) + 1, floats.length);
    for (let child = WIDTH * from + 1; child < end && found < most; child++) {
      found += this.count(limit, most - found, child);
    }
    return found;
  }

  #precedes(item: Item, float: number, heapIndex: number): boolean {
    const otherFloat = this.#floats[heapIndex] as number;
    if (float !== otherFloat) return float < otherFloat;
    const other = this.#items[heapIndex] as Item;
    if (item.sortKey !== other.sortKey) return item.sortKey < other.sortKey;
    return this.#winsTie(item, other);
  }

  #put(heapIndex: number, item: Item, float: number): void {
    this.#items[heapIndex] = item;
    this.#floats[heapIndex] = float;
    item.heapIndex = heapIndex;
  }

  #move(from: number, to: number): void {
    this.#put(to, this.#items[from] as Item, this.#floats[from] as number);
  }

  #rise(hole: number, item: Item, float: number): void {
    while (hole > 0) {
      const parent = (hole - 1) / WIDTH | 0;
      if (!this.#precedes(item, float, parent)) break;
      this.#move(parent, hole);
      hole = parent;
    }
    this.#put(hole, item, float);
  }

  /**
   * Moves a hole down to a leaf, and returns where that is. What fills it comes from a
   * leaf too, and seldom has far to rise.
   */
  #sink(hole: number): number {
    const floats = this.#floats;
    for (let least; (least = WIDTH * hole + 1) < floats.length; hole = least) {
      const end = Math.min(least + WIDTH, floats.length);
      for (let child = least + 1; child < end; child++) {
        const float = floats[child] as number;
        if (float > (floats[least] as number)) continue;
        if (this.#precedes(this.#items[child] as Item, float, least)) {
          least = child;
        }
      }
      this.#move(least, hole);
    }
    return hole;
  }
}
