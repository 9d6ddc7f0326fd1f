import { expect, test } from "vitest";
import { SampleCycle } from "../../../src/engine/expiry/sample-cycle.js";
import { testEngine } from "../../support/engine.js";

test("a cycle that runs out of time stops after its round of 20, and the next one resumes at the next database", () => {
  const { engine, call, clock } = testEngine();
  for (const db of [0, 1]) {
    call("SELECT", db);
    for (let i = 0; i < 100; i++) call("SET", `k${i}`, "v", "PX", 1);
  }
  clock.nowMs += 2;
  const cycle = new SampleCycle(engine);
  const run = (hasTime) => {
    engine.inUnit("client", () => cycle.run(() => hasTime));
    return [engine.database(0).table.size, engine.database(1).table.size, cycle.isBehind];
  };
  expect(run(false)).toEqual([80, 100, true]);
  expect(run(false)).toEqual([80, 80, true]);
  expect(run(true)).toEqual([0, 0, false]);
});
