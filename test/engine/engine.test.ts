import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

test("a write too large to be read back from the log is refused before it changes anything", () => {
  const { call, takeLog } = testEngine();
  const value = "x".repeat(400 * 2 ** 20); // A rope, so it takes no memory until it is read.
  expect(call("MSET", "a", value, "b", value, "c", value).error).toMatch(/1 GiB/);
  expect([call("DBSIZE"), takeLog()]).toEqual([0, []]);
});
