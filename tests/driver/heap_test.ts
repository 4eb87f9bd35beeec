import * as fc from "npm:fast-check@5.0.1";
import assert from "node:assert/strict";
import { DeadlineHeap } from "../../src/collections/deadline_heap.ts";

Deno.test("the heap gives up items in order, whatever is added and removed", () => {
  // Near 2^60 neighbouring deadlines share one float.
  const step = fc.oneof(fc.bigInt(2n ** 60n, 2n ** 60n + 2000n), fc.nat());
  fc.assert(
    fc.property(fc.array(step, { maxLength: 300, size: "max" }), (steps) => {
      const [heap, items] = [new DeadlineHeap((a, b) => a.order < b.order), []];
      steps.forEach((step, order) => {
        if (typeof step === "bigint") {
          heap.add(
            items[items.length] = { sortKey: step, order, heapIndex: -1 },
          );
        } else if (items.length > 0) {
          heap.remove(items.splice(step % items.length, 1)[0]);
        }
      });
      const limit = 2 ** 60 + 1024;
      const within = items.filter(({ sortKey }) =>
        Number(sortKey) <= limit
      ).length;
      for (const most of [1, 7, Infinity]) {
        assert.equal(heap.count(limit, most), Math.min(within, most));
      }
      for (
        const item of items.toSorted((a, b) => Number(a.sortKey - b.sortKey))
      ) {
        assert.equal(heap.first, item);
        heap.remove(item);
      }
      assert.equal(heap.size, 0);
    }),
    { seed: 5, numRuns: 100 },
  );
});
