import { expect, test } from "vitest";
import { Session } from "../../src/engine/session.js";
import { callerFor, testEngine } from "../support/engine.js";

const names = (prefix, count, from = 0) => Array.from({ length: count }, (_, i) => `${prefix}${from + i}`);

test.each(["grows", "shrinks", "does both"])(
  "SCAN returns once each key that stays, while the keyspace %s",
  (change) => {
    const { call } = testEngine();
    const add = (keys) => call("MSET", ...keys.flatMap((key) => [key, ""]));
    const lasting = names("lasting", 500);
    add(lasting);
    let passingCount = 0;
    const resize = (count) => {
      if (count > passingCount) add(names("passing", count - passingCount, passingCount));
      else if (count < passingCount) call("DEL", ...names("passing", passingCount - count, count));
      passingCount = count;
    };
    const sizes = {
      grows: [0, 500, 5000, 30_000],
      shrinks: [30_000, 5000, 500, 0],
      "does both": [0, 20_000, 0, 9000, 0],
    };

    const seen = [];
    let cursor = "0";
    do {
      const size = sizes[change].shift();
      if (size !== undefined) resize(size);
      const [next, keys] = call("SCAN", cursor, "COUNT", 60);
      seen.push(...keys.filter((key) => key.startsWith("lasting")));
      cursor = next;
    } while (cursor !== "0");
    expect(sizes[change], "every change fell inside the scan").toEqual([]);
    expect(seen.sort()).toEqual(lasting.sort());
  },
);

test("SWAPDB shows every client the other keys, which still expire, under their new database", () => {
  const { engine, call, clock, takeLog } = testEngine();
  const inSecond = callerFor(new Session(engine));
  inSecond("SELECT", 1);
  call("SET", "a", "first", "PX", 10);
  inSecond("SET", "a", "second");
  call("SWAPDB", 0, 1);
  expect([call("GET", "a"), inSecond("GET", "a")]).toEqual(["second", "first"]);
  takeLog();
  clock.nowMs += 11;
  expect([call("GET", "a"), inSecond("GET", "a")]).toEqual(["second", null]);
  expect(takeLog()).toEqual(["SELECT 1", "DEL a"]);
});

test("a SCAN cursor must fit 64 bits, however many digits it has", () => {
  const { call } = testEngine();
  for (const cursor of [2n ** 64n - 1n, "0".repeat(100)]) expect(call("SCAN", cursor)).toEqual(["0", []]);
  for (const cursor of [2n ** 64n, "9".repeat(20_000_000)]) {
    expect(call("SCAN", cursor)).toEqual({ error: "ERR invalid cursor" });
  }
});

test.for([["SCAN", 0], ["RANDOMKEY"]])("the expiries that %s meets are a transaction only inside one", (command) => {
  const logOf = (...commands) => {
    const { call, clock, takeLog } = testEngine();
    for (const key of ["a", "b"]) call("SET", key, "v", "PX", 1);
    clock.nowMs += 2;
    takeLog();
    for (const each of commands) call(...each);
    return takeLog().sort();
  };
  expect(logOf(command)).toEqual(["DEL a", "DEL b"]);
  expect(logOf(["MULTI"], command, ["EXEC"])).toEqual(["DEL a", "DEL b", "EXEC", "MULTI"]);
});
