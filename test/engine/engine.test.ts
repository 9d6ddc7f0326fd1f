import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

test("a write too large to be read back from the log is refused before it changes anything", () => {
  const { call, takeLog } = testEngine();
  const value = "x".repeat(400 * 2 ** 20); // A rope, so it takes no memory until it is read.
  expect(call("MSET", "a", value, "b", value, "c", value).error).toMatch(/1 GiB/);
  expect([call("DBSIZE"), takeLog()]).toEqual([0, []]);
});

test("a database costs nothing until it is used, and only history may raise their count", () => {
  const fixed = testEngine({ databaseCount: 40_000 });
  expect(["39999", "7", "40000"].map((index) => fixed.call("SELECT", index).error ?? "OK")).toEqual([
    "OK",
    "OK",
    "ERR DB index is out of range",
  ]);
  expect(fixed.engine.databases.map((db) => db.index)).toEqual([0, 7, 39_999]);

  const { engine, call, replay } = testEngine({ growsDatabases: true });
  expect(call("SELECT", 16).error).toMatch(/out of range/);
  expect(replay("SELECT", 500)).toBe("OK");
  expect(replay("SELECT", 65_536).error).toMatch(/out of range/);
  expect(engine.databaseCount).toBe(501);
});
