export interface Placed {
  /** What the heap is ordered by. */
  readonly place: bigint;
  /** The heap's own. Negative while the item is in none. */
  position: number;
}

/** Four children a node halve the depth, and share a cache line. */
const WIDTH = 4;

/** Keeps each place as a float too, since those compare much faster. */
export class DeadlineHeap<Item extends Placed> {
  readonly #items: Item[] = [];
  readonly #ranks: number[] = [];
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
    const rank = Number(item.place);
    this.#ranks.push(rank);
    this.#rise(this.#items.push(item) - 1, item, rank);
  }

  /** The item must be in this heap. */
  remove(item: Item): void {
    const hole = item.position;
    item.position = -1;
    const last = this.#items.pop();
    const rank = this.#ranks.pop();
    if (last !== item && last !== undefined && rank !== undefined) {
      this.#rise(this.#sink(hole), last, rank);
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

  /** How many places are at most `limit`, counting to `most`. */
  count(limit: number, most = Infinity, from = 0): number {
    const ranks = this.#ranks;
    if (from >= ranks.length || (ranks[from] as number) > limit) return 0;
    let found = 1;
    const end = Math.min(WIDTH * (from + 1) + 1, ranks.length);
    for (let child = WIDTH * from + 1; child < end && found < most; child++) {
      found += this.count(limit, most - found, child);
    }
    return found;
  }

  #precedes(item: Item, rank: number, position: number): boolean {
    const otherRank = this.#ranks[position] as number;
    if (rank !== otherRank) return rank < otherRank;
    const other = this.#items[position] as Item;
    if (item.place !== other.place) return item.place < other.place;
    return this.#winsTie(item, other);
  }

  #put(position: number, item: Item, rank: number): void {
    this.#items[position] = item;
    this.#ranks[position] = rank;
    item.position = position;
  }

  #move(from: number, to: number): void {
    this.#put(to, this.#items[from] as Item, this.#ranks[from] as number);
  }

  #rise(hole: number, item: Item, rank: number): void {
    while (hole > 0) {
      const parent = (hole - 1) / WIDTH | 0;
      if (!this.#precedes(item, rank, parent)) break;
      this.#move(parent, hole);
      hole = parent;
    }
    this.#put(hole, item, rank);
  }

  /**
   * Moves a hole down to a leaf, and returns where that is. What fills it comes from a
   * leaf too, and seldom has far to rise.
   */
  #sink(hole: number): number {
    const ranks = this.#ranks;
    for (let least; (least = WIDTH * hole + 1) < ranks.length; hole = least) {
      const end = Math.min(least + WIDTH, ranks.length);
      for (let child = least + 1; child < end; child++) {
        const rank = ranks[child] as number;
        if (rank > (ranks[least] as number)) continue;
        if (this.#precedes(this.#items[child] as Item, rank, least)) {
          least = child;
        }
      }
      this.#move(least, hole);
    }
    return hole;
  }
}
