import { describe, expect, test, vi } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { setText } from "../../src/engine/direct-strings.js";
import { expireDue } from "../../src/engine/expiry/due-keys.js";
import { Session } from "../../src/engine/session.js";
import { callerFor, testEngine } from "../support/engine.js";

const always = () => true;
const fields = (...names) => ["FIELDS", names.length, ...names];

/** A hash with a and b, where a is due at 1,000,100. */
function hashWithDeadline(options) {
  const context = testEngine(options);
  context.replay("HSET", "h", "a", 1, "b", 2);
  context.replay("HPEXPIREAT", "h", 1_000_100, ...fields("a"));
  context.takeLog();
  return context;
}

describe("on a master", () => {
  test("a field is readable at its deadline, and a touch one millisecond later deletes it and logs HDEL", () => {
    const { call, clock, takeLog } = hashWithDeadline();
    clock.nowMs = 1_000_100;
    expect(call("HGET", "h", "a")).toBe("1");
    clock.nowMs++;
    expect(call("HGETALL", "h")).toEqual(["b", "2"]);
    expect(takeLog()).toEqual(["HDEL h a"]);
  });

  test("background expiry removes many fields in bounded steps, and the key with the last", () => {
    const { engine, call, clock, takeLog } = testEngine();
    const names = Array.from({ length: 1000 }, (_, i) => `f${i}`);
    call("HSET", "h", ...names.flatMap((name) => [name, "v"]));
    call("HPEXPIRE", "h", 10, ...fields(...names));
    takeLog();
    expireDue(engine, clock.nowMs + 11, always);
    const deleted = takeLog().map((line) => line.split(" ").slice(2));
    expect(deleted.flat().sort()).toEqual(names.sort());
    expect(Math.max(...deleted.map((each) => each.length))).toBeLessThan(200);
    expect([engine.keyCount, engine.stats.expiredFields]).toEqual([0, 1000]);
  });

  test("the deadline follows the key through RENAME, COPY and MOVE", () => {
    const { engine, call, takeLog } = hashWithDeadline();
    call("RENAME", "h", "renamed");
    call("COPY", "renamed", "copy");
    call("MOVE", "copy", 1);
    takeLog();
    expireDue(engine, 1_000_101, always);
    expect(takeLog()).toEqual(["HDEL renamed a", "SELECT 1", "HDEL copy a"]);
  });

  test("a small hash with deadlines keeps its order and stays small, and keeps its deadlines as it grows", () => {
    const { engine, call } = testEngine();
    const usedBefore = engine.memory.usedBytes;
    const names = Array.from({ length: 600 }, (_, i) => `f${i}`);
    const add = (some) => call("HSET", "h", ...some.flatMap((name) => [name, "v"]));
    add(names.slice(0, 10));
    call("HPEXPIRE", "h", 10, ...fields("f3"));
    expect(call("HKEYS", "h")).toEqual(names.slice(0, 10));
    expect(engine.memory.usedBytes - usedBefore).toBeLessThan(1000);
    call("COPY", "h", "copy");
    add(names.slice(10));
    for (const key of ["h", "copy"]) expect(call("HPTTL", key, ...fields("f3", "f4"))).toEqual([10, -1]);
    expect([call("HLEN", "h"), call("HLEN", "copy")]).toEqual([600, 10]);
    call("DEL", "h", "copy");
    expect(engine.memory.usedBytes).toBe(usedBefore);
  });

  test("history sees a due field, and stores a deadline that has passed", () => {
    const { call, replay, clock } = hashWithDeadline();
    clock.nowMs = 2_000_000;
    expect(replay("HINCRBY", "h", "a", 40)).toBe(41);
    expect(replay("HPEXPIREAT", "h", 5, ...fields("a", "b"))).toEqual([1, 1]);
    expect(replay("HPERSIST", "h", ...fields("a"))).toEqual([1]);
    expect(call("HGETALL", "h")).toEqual(["a", "41"]);
  });

  test("each change has its event", () => {
    const { engine, call } = hashWithDeadline();
    const events = [];
    engine.keyEvents.toggle((_db, _key, eventClass, event) => events.push(`${eventClass} ${event}`), true);
    call("HEXPIRE", "h", 5, "NX", ...fields("a"));
    call("HEXPIRE", "h", 5, ...fields("a", "b"));
    call("HPERSIST", "h", ...fields("a", "b"));
    call("HSETEX", "h", "EX", 5, "FIELDS", 1, "a", "v");
    call("HEXPIRE", "h", 0, ...fields("a", "b"));
    expect(events).toEqual(["h hexpire", "h hpersist", "h hset", "h hexpire", "h hdel", "g del"]);
  });
});

test("a replica hides a due field from every read, and has it back when the master's HPERSIST arrives", () => {
  const { engine, call, clock, takeLog } = hashWithDeadline({ role: "replica" });
  clock.nowMs = 1_000_101;
  const reads = [
    [["HGET", "a"], null],
    [
      ["HMGET", "a", "b"],
      [null, "2"],
    ],
    [["HEXISTS", "a"], 0],
    [["HSTRLEN", "a"], 0],
    [["HLEN"], 1],
    [["HKEYS"], ["b"]],
    [["HVALS"], ["2"]],
    [["HGETALL"], ["b", "2"]],
    [
      ["HSCAN", 0],
      ["0", ["b", "2"]],
    ],
    [["HRANDFIELD", 5], ["b"]],
    [["HRANDFIELD", -20], Array(20).fill("b")],
    [
      ["HPTTL", ...fields("a", "b")],
      [-2, -1],
    ],
  ];
  for (const [[name, ...args], reply] of reads) expect(call(name, "h", ...args), name).toEqual(reply);
  expireDue(engine, clock.nowMs, always);
  expect(takeLog()).toEqual([]);
  callerFor(new Session(engine, "master"))("HPERSIST", "h", ...fields("a"));
  expect(call("HGET", "h", "a")).toBe("1");
});

test.each([
  ["HEXPIRE h 5 XX FIELDS 3 a b c", ["HPEXPIREAT h 1005000 FIELDS 1 a"]],
  ["HEXPIREAT h 1000 FIELDS 2 a c", ["HDEL h a"]],
  ["HPERSIST h FIELDS 1 b", []],
  ["HINCRBYFLOAT h a 0.5", ["MULTI", "HSET h a 1.5", "HPEXPIREAT h 1000100 FIELDS 1 a", "EXEC"]],
  ["HSETEX h PX 7 FIELDS 1 c 3", ["MULTI", "HSET h c 3", "HPEXPIREAT h 1000007 FIELDS 1 c", "EXEC"]],
  ["HSETEX h NX FIELDS 1 c 3", []],
  ["HGETEX h PERSIST FIELDS 1 a", ["HPERSIST h FIELDS 1 a"]],
  ["HGETDEL h FIELDS 2 a c", ["HDEL h a"]],
])("%s is logged as %j", (command, log) => {
  const { call, takeLog } = hashWithDeadline();
  call(...command.split(" "));
  expect(takeLog()).toEqual(log);
});

test.each([
  ["HEXPIRE h x FIELDS 1 a", "not an integer"],
  ["HEXPIRE h -1 FIELDS 1 a", "must be >= 0"],
  ["HPEXPIREAT h 70368744177664 FIELDS 1 a", "invalid expire time in 'hpexpireat'"],
  ["HEXPIRE h 9223372036854775807 FIELDS 1 a", "invalid expire time in 'hexpire'"],
  ["HEXPIRE h 5 NX XX FIELDS 1 a", "Multiple condition"],
  ["HEXPIRE h 5 FIELDS 0 a", "greater than 0"],
  ["HEXPIRE h 5 FIELDS 2 a", "wrong number"],
  ["HTTL h FIELDS x a", "positive integer"],
  ["HSETEX h EX 1 KEEPTTL FIELDS 1 a 1", "Only one of"],
  ["HSETEX h FIELDS 2 a 1", "wrong number"],
  ["HGETEX h PERSIST EX 1", "Only one of"],
  ["HGETEX h EX 1 FIELDS", "wrong number"],
  ["HPERSIST text FIELDS 1 a", "WRONGTYPE"],
])("%s is refused, and changes nothing", (command, problem) => {
  const { call, takeLog } = hashWithDeadline();
  call("SET", "text", "v");
  expect(call(...command.split(" ")).error).toContain(problem);
  expect(takeLog()).toEqual(["SET text v"]);
});

/** The rules of Redis's documentation, on a Map from field to `{ value, atMs }`. Each gives a command and its reply. */
function modelSteps(model, nowMs, names, pick) {
  const [suffix, unitMs, sinceMs] = pick(["EX", 1000, nowMs], ["PX", 1, nowMs], ["EXAT", 1000, 0], ["PXAT", 1, 0]);
  const amount = Math.ceil((nowMs - sinceMs + pick(0, 1, 300, 2000, 50_000)) / unitMs);
  const atMs = sinceMs + amount * unitMs;
  const prefix = unitMs === 1 ? "HP" : "H";
  const storedIn = (name) => model.get(name)?.value ?? null;
  const perField = (outcome) => names.map((name) => (model.has(name) ? outcome(model.get(name), name) : -2));
  const expire = (condition) =>
    perField((field, name) => {
      const oldMs = field.atMs ?? Number.POSITIVE_INFINITY;
      const allowed = { NX: !field.atMs, XX: !!field.atMs, GT: atMs > oldMs, LT: atMs < oldMs };
      if (allowed[condition] === false) return 0;
      field.atMs = atMs;
      return atMs <= nowMs && model.delete(name) ? 2 : 1;
    });
  const persist = () => perField((field) => (field.atMs && delete field.atMs ? 1 : -1));
  const pairs = names.flatMap((name) => [name, "7"]);
  const store = (keeps) => names.map((name) => model.set(name, { value: "7", atMs: keeps && model.get(name)?.atMs }));
  return [
    () => {
      const sizeBefore = model.size;
      store(undefined);
      return [["HSET", pairs], model.size - sizeBefore];
    },
    () => {
      const sum = Number(storedIn(names[0])) + 1;
      model.set(names[0], { ...model.get(names[0]), value: String(sum) });
      return pick([["HINCRBY", names[0], 1], sum], [["HINCRBYFLOAT", names[0], 1], String(sum)]);
    },
    () => [["HDEL", names], names.filter((name) => model.delete(name)).length],
    () => {
      const condition = pick([], "NX", "XX", "GT", "LT");
      return [[`${prefix}EXPIRE${sinceMs ? "" : "AT"}`, amount, condition, fields(...names)], expire(condition)];
    },
    () => [["HPERSIST", fields(...names)], persist()],
    () => [
      [`${prefix}${sinceMs ? "TTL" : "EXPIRETIME"}`, fields(...names)],
      perField((field) => (field.atMs ? Math.ceil((field.atMs - sinceMs) / unitMs) : -1)),
    ],
    () => {
      const [condition, lifetime] = [pick([], "FNX", "FXX"), pick([], ["KEEPTTL"], [suffix, amount])];
      const isRefused = names.some((name) => condition === (model.has(name) ? "FNX" : "FXX"));
      if (!isRefused) store(lifetime.length === 1 || undefined);
      if (!isRefused && lifetime.length === 2) expire();
      return [["HSETEX", condition, lifetime, "FIELDS", names.length, pairs], isRefused ? 0 : 1];
    },
    () => {
      const [values, lifetime] = [names.map(storedIn), pick([], ["PERSIST"], [suffix, amount])];
      [() => {}, persist, expire][lifetime.length]();
      const isDeletedBefore = (name, i) => names.indexOf(name) < i && !model.has(name);
      return [
        ["HGETEX", lifetime, fields(...names)],
        names.map((name, i) => (isDeletedBefore(name, i) ? null : values[i])),
      ];
    },
    () => [["HGETDEL", fields(...names)], names.map((name) => [storedIn(name), model.delete(name)][0])],
    () => [["HLEN"], model.size],
  ];
}

test.each([4, 2000])(
  "with up to %i fields, replies match a model, and the log replays to the same hash later",
  (fieldCount) => {
    const { engine, call, clock, takeLog } = testEngine();
    const follower = testEngine({ nowMs: 9e12 });
    const random = seededRandom(fieldCount);
    const pick = (...choices) => choices[randomBelow(random, choices.length)];
    const allNames = Array.from({ length: fieldCount }, (_, i) => `f${i}`);
    // The larger hash starts just short of outgrowing a single run.
    const model = new Map(allNames.slice(0, 500).map((name) => [name, { value: "7" }]));
    for (const name of model.keys()) call("HSET", "h", name, 7);
    for (let step = 1; step <= 5000; step++) {
      clock.nowMs += pick(0, 0, 1, 100);
      for (const [name, { atMs }] of model) if (clock.nowMs > atMs) model.delete(name);
      if (step % 7 === 0) expireDue(engine, clock.nowMs, always);
      const names = Array.from({ length: pick(1, 2, 3) }, () => pick(...allNames));
      const [[name, ...args], reply] = pick(...modelSteps(model, clock.nowMs, names, pick))();
      expect(call(name, "h", ...args.flat()), `step ${step}: ${name} ${args}`).toEqual(reply);
      if (step % 100 !== 0) continue;
      for (const line of takeLog()) follower.replay(...line.split(" "));
      expect(follower.replay("HMGET", "h", ...allNames)).toEqual(
        allNames.map((each) => model.get(each)?.value ?? null),
      );
      const deadlines = ["HPEXPIRETIME", "h", ...fields(...allNames)];
      expect(follower.replay(...deadlines)).toEqual(call(...deadlines));
    }
  },
);

test.each(["master", "replica"])("on a %s, a hash whose every field is due is missing for every command", (role) => {
  const replies = [
    ["EXISTS h", 0],
    ["TYPE h", "none"],
    ["TTL h", -2],
    ["GET h", null],
    ["KEYS *", []],
    ["SCAN 0", ["0", []]],
    ["RANDOMKEY", null],
  ];
  for (const [command, reply] of replies) {
    const { call, replay, clock } = hashWithDeadline({ role });
    replay("HPEXPIREAT", "h", 1_000_200, ...fields("b"));
    clock.nowMs = 1_000_200;
    expect(call("KEYS", "*")).toEqual(["h"]);
    clock.nowMs++;
    expect(call(...command.split(" ")), command).toEqual(reply);
  }
});

test.each(["master", "replica"])("on a %s, a field that expires after WATCH aborts the EXEC", (role) => {
  const { call, replay, clock } = hashWithDeadline({ role });
  replay("HSET", "h", "c", 3);
  replay("HPEXPIREAT", "h", 1_000_200, ...fields("b"));
  const execAt = (nowMs) => {
    call("WATCH", "h");
    call("MULTI");
    call("HGET", "h", "c");
    clock.nowMs = nowMs;
    return call("EXEC");
  };
  expect([1_000_100, 1_000_101, 1_000_200, 1_000_201].map(execAt)).toEqual([["3"], null, ["3"], null]);
});

test("HRANDFIELD on a replica needs one draw for each pick, however few fields are visible", () => {
  const { engine, call, replay } = testEngine({ role: "replica" });
  const names = Array.from({ length: 1000 }, (_, i) => `f${i}`);
  replay("HSET", "h", "kept", "v", ...names.flatMap((name) => [name, "v"]));
  replay("HPEXPIREAT", "h", 5, ...fields(...names));
  const random = vi.spyOn(engine, "random");
  expect(call("HRANDFIELD", "h", -50)).toEqual(Array(50).fill("kept"));
  expect(random).toHaveBeenCalledTimes(50);
});

test.each([
  ["some", 10],
  ["all", 1000],
])("a direct SET keeps its key while its lookup expires %s fields of a large hash", (_, dueCount) => {
  const { session, call, clock, takeLog } = testEngine();
  const names = Array.from({ length: 1000 }, (_, i) => `f${i}`);
  call("HSET", "h", ...names.flatMap((name) => [name, "v"]));
  call("HPEXPIRE", "h", 10, ...fields(...names.slice(0, dueCount)));
  clock.nowMs += 11;
  setText(session, "h", "text", Number.POSITIVE_INFINITY);
  expect(takeLog().slice(-2)).toEqual(["SET h text", "EXEC"]);
  expect([call("KEYS", "*"), call("GET", "h")]).toEqual([["h"], "text"]);
});
