import type { AlarmOwner } from "../backend.ts";

/**
 * Owners by timer id. The newest stays out of the map, which V8 would rebuild
 * again and again for timers that come and go one at a time.
 */
export class OwnerTable {
  readonly #older = new Map<number, AlarmOwner>();
  #newestId = 0;
  #newest: AlarmOwner | undefined;

  get(id: number): AlarmOwner | undefined {
    return id === this.#newestId ? this.#newest : this.#older.get(id);
  }

  add(id: number, owner: AlarmOwner): void {
    if (this.#newest !== undefined) {
      this.#older.set(this.#newestId, this.#newest);
    }
    this.#newestId = id;
    this.#newest = owner;
  }

  delete(id: number): void {
    if (id === this.#newestId) this.#newest = undefined;
    else this.#older.delete(id);
  }

  all(): AlarmOwner[] {
    return [...this.#older.values(), ...(this.#newest ? [this.#newest] : [])];
  }
}
