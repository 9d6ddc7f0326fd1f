/** What a comparison of replies with Redis over RESP2 cannot see: logged forms, waiting, shapes, order and fairness. */
import { describe, expect, test } from "vitest";
import { keyPositionsOf } from "../../src/engine/command-table.js";
import { testEngine } from "../support/engine.js";

const range = (count) => Array.from({ length: count }, (_, i) => i);

function filled() {
  const context = testEngine();
  const run = (line) => context.call(...line.split(" "));
  for (const line of ["RPUSH l a b c", "SADD s m", "ZADD z 1 a 2 b", "HSET h f 1"]) run(line);
  context.takeLog();
  return { ...context, run };
}

test.each([
  ["BLPOP none l 0", "LPOP l"],
  ["BRPOP l 0", "RPOP l"],
  ["brpoplpush l to 0", "RPOPLPUSH l to"],
  ["BLMOVE l to LEFT RIGHT 0", "LMOVE l to LEFT RIGHT"],
  ["LMPOP 2 none l RIGHT COUNT 9", "RPOP l 3"],
  ["BLMPOP 0 1 l LEFT", "LPOP l 1"],
  ["BZPOPMAX z 0", "ZPOPMAX z"],
  ["ZMPOP 1 z MIN COUNT 9", "ZPOPMIN z 2"],
  ["SPOP s", "SREM s m"],
  ["SPOP s 5", "DEL s"],
  ["HINCRBYFLOAT h f 0.1", "HSET h f 1.1"],
  ["ZINCRBY z 0.1 a", "ZINCRBY z 0.1 a"],
  ["ZREMRANGEBYLEX z [b +", "ZREMRANGEBYRANK z 1 1"],
  ["ZRANGESTORE to z [b + BYLEX", "ZRANGESTORE to z 1 1"],
  ["SORT l ALPHA DESC STORE to", "SORT l ALPHA DESC STORE to"],
  ["SORT l BY w:* ALPHA STORE to", "MULTI;DEL to;RPUSH to a b c;EXEC"],
  ...["LTRIM l 0 -1", "LPOP l 0", "SADD s m", "ZADD z 1 a", "SINTERSTORE to none", "BLPOP none 0"].map((line) => [
    line,
    "",
  ]),
])("%s is logged as '%s'", (command, log) => {
  const { run, takeLog } = filled();
  run(command);
  expect(takeLog().join(";")).toBe(log);
});

test.each(["SORT l BY w:* ALPHA STORE to", "ZRANGESTORE to z [b + BYLEX", "SUNIONSTORE to s", "LMOVE l to LEFT LEFT"])(
  "%s logs the expiry of its target before its own write",
  (command) => {
    const { run, takeLog, clock } = filled();
    run("SET to old PX 1");
    clock.nowMs += 2;
    takeLog();
    run(command);
    const log = takeLog();
    expect([log[1], log.at(-2).startsWith("DEL")]).toEqual(["DEL to", false]);
  },
);

test("a STORE to a key that is too long is refused, logs nothing and keeps no memory", () => {
  const { engine, call, takeLog } = testEngine();
  call("SADD", "s", ...range(300));
  takeLog();
  const { usedBytes } = engine.memory;
  expect(call("SORT", "s", "BY", "w:*", "ALPHA", "STORE", "k".repeat(2 ** 24)).error).toContain("key exceeds");
  expect([takeLog(), engine.memory.usedBytes]).toEqual([[], usedBytes]);
});

test.each([
  ["BLPOP x y 1.5", ["x", "y"], 1500],
  ["BZPOPMIN x 0", ["x"], 0],
  ["BLMOVE x l LEFT LEFT 0.0001", ["x"], 1],
  ["BRPOPLPUSH x l 2", ["x"], 2000],
  ["BLMPOP 3 2 x y LEFT COUNT 2", ["x", "y"], 3000],
  ["BZMPOP 3 1 x MAX", ["x"], 3000],
])("%s asks to wait", (command, keys, timeoutMs) => {
  const { run, session } = filled();
  expect(run(command)).toBeNull();
  expect(session.blockRequest).toEqual({ keys, timeoutMs, retryArgs: command.split(" ") });
});

test.each(["BLPOP none l 0", "LMPOP 1 none LEFT", "RPOPLPUSH none l"])("%s does not wait", (command) => {
  const { run, session } = filled();
  run(command);
  expect(session.blockRequest).toBeUndefined();
});

test.each([
  ["map", ["HGETALL h", "HGETALL none"]],
  ["set", ["SMEMBERS s", "SUNION s", "SINTER none", "SPOP s 1"]],
  ["pairs", ["ZRANGE z 0 -1 WITHSCORES", "ZPOPMIN z 1", "ZUNION 1 z WITHSCORES", "HRANDFIELD h 1 WITHVALUES"]],
  [undefined, ["ZPOPMIN z", "SRANDMEMBER s 1", "HKEYS h"]],
])("RESP3 shape %s", (shape, commands) => {
  for (const command of commands) {
    const { engine, session } = filled();
    expect(engine.execute(session, command.split(" ")).shape, command).toBe(shape);
  }
});

test.each([
  ["ZUNIONSTORE to 2 a b WEIGHTS 1 2", "to a b"],
  ["BLMPOP 0 2 a b LEFT", "a b"],
  ["BLPOP a b 0", "a b"],
  ["SINTERCARD 9 a", ""],
  ["SORT a BY STORE LIMIT 0 1 STORE to", "a to"],
])("the keys of %s are '%s'", (command, keys) => {
  const args = command.split(" ");
  const positions = keyPositionsOf(testEngine().engine.commands.resolve(args).command, args);
  expect(positions.map((at) => args[at]).join(" ")).toBe(keys);
});

test.each([
  ["ZRANK z b WITHSCORE", [1, "2"]],
  ["ZREVRANK z b withscore", [0, "2"]],
  ["ZRANK z none WITHSCORE", null],
  ["LPOS l a RANK -9223372036854775808", { error: expect.stringContaining("out of range") }],
  ["HSCAN h 0 NOVALUES", ["0", ["f"]]],
])("%s, which is newer than Redis 7.0, gives %j", (command, reply) => {
  expect(filled().run(command)).toEqual(reply);
});

test("a small hash keeps the order in which fields were added, and a few integers come sorted", () => {
  const { call } = testEngine();
  const names = range(512).map((i) => String((i * 37) % 512));
  for (const name of names) call("HSET", "h", name, "v");
  call("HSET", "h", names[5], "longer");
  expect(call("HKEYS", "h")).toEqual(names);
  call("SADD", "s", ...names);
  expect(call("SMEMBERS", "s")).toEqual(range(512).map(String));
});

test("a score of -0 loses its sign where Redis would use a listpack", () => {
  const { call } = testEngine();
  call("ZADD", "z", "-0", "new key");
  call("ZADD", "z", "-0", "old key");
  call("ZADD", "z", 1, "x".repeat(65), "-0", "skiplist");
  expect(call("ZMSCORE", "z", "new key", "old key", "skiplist")).toEqual(["0", "0", "-0"]);
  call("ZADD", "zero", 0, "m");
  expect(call("ZUNION", 2, "zero", "zero", "WEIGHTS", -1, 1, "WITHSCORES")).toEqual(["m", "0"]);
});

test("SORT refuses a number that overflows a double, and stores nothing", () => {
  const { run } = filled();
  run("RPUSH n 1 1e999");
  expect(run("SORT n STORE l").error).toContain("can't be converted");
  expect(run("LLEN l")).toBe(3);
});

describe.each([
  ["SSCAN", (name) => ["SADD", "k", name], "SREM", 1],
  ["HSCAN", (name) => ["HSET", "k", name, "v"], "HDEL", 2],
  ["ZSCAN", (name) => ["ZADD", "k", name.length, name], "ZREM", 2],
])("%s", (scan, add, remove, width) => {
  test("gives each lasting name exactly once while the value grows tenfold and shrinks back", () => {
    const { call } = testEngine();
    const lasting = range(1000).map((i) => `lasting${i}`);
    for (const name of lasting) call(...add(name));
    const seen = [];
    let [cursor, step] = ["0", 0];
    do {
      const [next, items] = call(scan, "k", cursor, "COUNT", 50);
      expect(items.length).toBeLessThan(55 * width);
      seen.push(...items.filter((item) => item.startsWith("lasting")));
      const passing = range(500).map((i) => `passing${step % 20}:${i}`);
      if (step < 20) for (const name of passing) call(...add(name));
      else call(remove, "k", ...passing);
      [cursor, step] = [next, step + 1];
    } while (cursor !== "0");
    expect(step).toBeGreaterThan(40);
    expect(seen.sort()).toEqual(lasting.sort());
  });
});

describe("random picks", () => {
  test.each([10, 200])("are fair among %i members, with and without repeats", (size) => {
    const { call } = testEngine();
    call("SADD", "s", ...range(size));
    for (const count of [-5, 5]) {
      const tally = Array(size).fill(0);
      for (const _ of range(size * 40)) for (const member of call("SRANDMEMBER", "s", count)) tally[member]++;
      // 200 are expected of each, with a standard deviation of at most 14.
      expect(tally.filter((picks) => Math.abs(picks - 200) > 60)).toEqual([]);
    }
  });

  test("are refused where repeats would make a reply that fills the heap", () => {
    const { call } = filled();
    expect(call("SRANDMEMBER", "s", -1_000_001).error).toContain("at most 1000000");
    expect(call("ZRANDMEMBER", "z", "-9223372036854775807", "WITHSCORES").error).toBe("ERR value is out of range");
    call("HSET", "big", "f", "v".repeat(2 ** 20));
    expect(call("HRANDFIELD", "big", -1000, "WITHVALUES").error).toContain("bytes");
    expect(call("HRANDFIELD", "big", -1000)).toHaveLength(1000);
  });
});
