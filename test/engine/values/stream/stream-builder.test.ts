import { expect, test } from "vitest";
import { StreamBuilder } from "../../../../src/engine/values/stream/stream-builder.js";
import { testEngine } from "../../../support/engine.js";

const delivery = (id) => ({ id, deliveryTimeMs: 999_000, deliveryCount: 3 });

function builderWithGroup(engine) {
  const builder = new StreamBuilder(engine.blocks);
  const problems = [
    builder.addEntry(1n, ["a", "1"]),
    builder.addEntry(2n, ["b", "2"]),
    builder.setHistory(5n),
    builder.addGroup("g", 1n),
    builder.addPending(delivery(1n)),
    builder.addConsumer("ann", 999_500),
    builder.addConsumerPending(1n),
  ];
  expect(problems.filter(Boolean)).toEqual([]);
  return builder;
}

test("a stream built from the parts in an old file gets the counts that Redis works out", () => {
  const { engine, call } = testEngine();
  const builder = builderWithGroup(engine);
  expect(builder.finish()).toBeUndefined();
  engine.databases[0].insertObject("s", builder.stream);
  expect(call("XPENDING", "s", "g", "-", "+", 9)).toEqual([["0-1", "ann", 1000, 3]]);
  expect(call("XINFO", "GROUPS", "s")[0].slice(-4)).toEqual(["entries-read", 1, "lag", 1]);
  expect(call("XADD", "s", "0-*", "c", "3")).toBe("0-6");
});

test.each([
  [(builder) => builder.addEntry(2n, ["a", "1"]), "stream entry 0-2 is out of order"],
  [(builder) => builder.setHistory(1n), "last id is below"],
  [(builder) => builder.addGroup("g", 0n), "two consumer groups"],
  [(builder) => builder.addConsumer("ann", 0), "two consumers"],
  [(builder) => builder.addConsumerPending(1n), "holds 0-1"],
  [(builder) => builder.addPending(delivery(2n)) ?? builder.addPending(delivery(2n)), "0-2 is pending twice"],
  [(builder) => builder.addPending(delivery(2n)) ?? builder.finish(), "0-2 has no consumer"],
  [(builder) => builder.addPending(delivery(2n)) ?? builder.addGroup("h", 0n), "0-2 has no consumer"],
])("contradictory parts are named, and leak nothing (%#)", (spoil, problem) => {
  const { engine } = testEngine();
  const usedBytes = engine.memory.usedBytes;
  const builder = builderWithGroup(engine);
  expect(spoil(builder)).toContain(problem);
  builder.stream.release();
  expect(engine.memory.usedBytes).toBe(usedBytes);
});
