import { describe, expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

describe.each([
  ["a small string", "x"],
  ["a large string", "x".repeat(100_000)],
])("%s", (_, value) => {
  test("COPY gives an independent key with the same deadline", () => {
    const { call } = testEngine();
    call("SET", "a", value, "PX", 5000);
    expect([call("COPY", "a", "b"), call("COPY", "a", "b")]).toEqual([1, 0]);
    call("SETRANGE", "a", 0, "y");
    expect([call("GET", "b"), call("PTTL", "b")]).toEqual([value, 5000]);
    call("PERSIST", "a");
    expect([call("COPY", "a", "b", "REPLACE"), call("GETRANGE", "b", 0, 0), call("PTTL", "b")]).toEqual([1, "y", -1]);
  });

  test("MOVE takes the deadline along, and only an expired key in the target gives way", () => {
    const { call, clock, takeLog } = testEngine();
    call("SET", "a", "old", "PX", 10);
    call("MOVE", "a", 1);
    call("SET", "a", value, "PX", 5000);
    expect(call("MOVE", "a", 1)).toBe(0);
    clock.nowMs += 11;
    takeLog();
    expect([call("MOVE", "a", 1), call("DBSIZE")]).toEqual([1, 0]);
    expect(takeLog()).toEqual(["MULTI", "SELECT 1", "DEL a", "SELECT 0", "MOVE a 1", "EXEC"]);
    call("SELECT", 1);
    expect([call("GET", "a"), call("PTTL", "a")]).toEqual([value, 4989]);
  });
});
