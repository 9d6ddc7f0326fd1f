import fc from "fast-check";
import { expect, test } from "vitest";
import { History } from "../../../src/server/replication/history.js";

test("the backlog always holds exactly the latest bytes, across wraps and resizes", () => {
  const step = fc.oneof(
    fc.record({ appendBytes: fc.oneof(fc.nat(50), fc.nat(40_000)) }),
    fc.record({ sizeBytes: fc.integer({ min: 16_384, max: 30_000 }) }),
  );
  const property = fc.property(fc.nat(), fc.array(step, { maxLength: 12 }), (startOffset, steps) => {
    const history = new History();
    let capacityBytes = 16_384;
    let held = Buffer.alloc(0);
    let offset = startOffset;
    history.setBacklogSize(1);
    history.adopt("a", offset, 0);
    for (const { appendBytes = 0, sizeBytes = capacityBytes } of steps) {
      const bytes = Buffer.alloc(appendBytes).map((_, i) => (offset + i) % 251);
      history.setBacklogSize(sizeBytes);
      history.append(bytes);
      capacityBytes = sizeBytes;
      offset += appendBytes;
      held = Buffer.concat([held, bytes]).subarray(-capacityBytes);
      const first = offset - held.length;
      expect(history.bytesAfter(first).equals(held)).toBe(true);
      const resumable = [first - 1, first, offset, offset + 1].map((at) => history.canResume("a", at));
      expect(resumable).toEqual([false, true, true, false]);
    }
  });
  fc.assert(property, { seed: 3, numRuns: 50 });
});

test("after a promotion, the old id counts only up to the moment of it", () => {
  const history = new History();
  history.setBacklogSize(1);
  history.adopt("old", 100, 0);
  history.branch("new");
  history.append(Buffer.from("12345"));
  expect([history.canResume("old", 100), history.canResume("old", 101)]).toEqual([true, false]);
  expect([history.canResume("new", 103), history.canResume("other", 103)]).toEqual([true, false]);
});
