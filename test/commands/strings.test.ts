import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

test("a backward range is empty even where its ends differ only beyond 2^53", () => {
  const { call } = testEngine();
  call("SET", "k", "a");
  const ends = ["-9223372036854775807", "-9223372036854775808"];
  expect([call("GETRANGE", "k", ...ends), call("BITCOUNT", "k", ...ends)]).toEqual(["", 0]);
  ends.reverse();
  expect([call("GETRANGE", "k", ...ends), call("BITCOUNT", "k", ...ends)]).toEqual(["a", 3]);
});

test.each([
  ["SETBIT", "k", 2 ** 32 - 1, 1],
  ["BITFIELD", "k", "SET", "u8", 2 ** 32 - 8, 1],
  ["SETRANGE", "k", 2 ** 29 - 1, "x"],
])("%s refuses at once to make a string that V8 could not read back", (...command) => {
  const { call } = testEngine();
  expect([call(...command).error, call("EXISTS", "k")]).toEqual([expect.stringContaining("maximum allowed size"), 0]);
});
