/** What the differential test cannot show. */
import { expect, test } from "vitest";
import { compileRegex } from "../../src/commands/arrays/regex.js";
import { testEngine } from "../support/engine.js";

test("a copy of an array is independent, and resizing a ring keeps its deadline and frees what it replaces", () => {
  const { call, engine } = testEngine();
  call("SET", "warm", "up");
  const usedBefore = engine.memory.usedBytes;
  const values = Array.from({ length: 500 }, (_, i) => `v${i}`);
  call("ARRING", "ring", 500, ...values);
  call("PEXPIREAT", "ring", 2_000_000);
  call("COPY", "ring", "copy");
  call("ARRING", "ring", 3, "last");
  expect([call("ARLASTITEMS", "ring", 9), call("PEXPIRETIME", "ring")]).toEqual([["v498", "v499", "last"], 2_000_000]);
  expect([call("ARGETRANGE", "copy", 0, 499), call("ARNEXT", "copy")]).toEqual([values, 500]);
  call("DEL", "ring", "copy");
  while (engine.memory.releaseSome());
  expect(engine.memory.usedBytes).toBe(usedBefore);
});

test("a pattern on which backtracking would never end is answered", () => {
  const matches = compileRegex("^(a+)+(a*)*$", false);
  expect([matches(`${"a".repeat(5000)}b`), matches("a".repeat(5000))]).toEqual([false, true]);
});

test("a pattern whose repeats multiply is refused", () => {
  expect(() => compileRegex("((a{200}){200}){200}", false)).toThrow("invalid regular expression");
});
