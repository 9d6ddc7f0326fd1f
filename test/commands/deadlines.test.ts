import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

const TEN_YEARS_SECONDS = 10 * 365 * 86_400;

test.each([
  [
    ["PEXPIRE", 1499],
    [1, 1499, 1001, 1_001_499],
  ],
  [
    ["PEXPIRE", 1500],
    [2, 1500, 1002, 1_001_500],
  ],
  [
    ["EXPIREAT", 1002],
    [2, 2000, 1002, 1_002_000],
  ],
  [
    ["EXPIRE", TEN_YEARS_SECONDS],
    [315_360_000, 315_360_000_000, 315_361_000, 315_361_000_000],
  ],
  [
    ["PEXPIREAT", "9007199254740993"],
    [9_007_199_253_741, 9_007_199_253_740_993, 9_007_199_254_741, 9_007_199_254_740_993n],
  ],
])("after %j the four readers are exact", ([name, time], expected) => {
  const { call } = testEngine();
  call("SET", "k", "v");
  call(name, "k", time);
  expect(["TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"].map((reader) => call(reader, "k"))).toEqual(expected);
});
