import { describe, expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { atSnapshotMoment } from "../../src/rdb/snapshot-moment.js";
import { RdbSnapshot } from "../../src/rdb/snapshot-writer.js";
import { expectSameContents } from "../support/contents.js";
import { noRedis } from "../support/redis.js";
import { collector, keysOf, loaded, meaningsOf, rdbEngine, recordsOf, redisOn, saved } from "./support.js";

/** Gives each slice the least work that it can do, and calls `between` before it. */
const shortestSlices = (between = () => {}) => ({
  slice(work) {
    between();
    return work(() => false);
  },
});

const range = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** Bytes that do not compress. */
function noise(length, seed = 1) {
  const random = seededRandom(seed);
  return Buffer.alloc(length)
    .map(() => random() * 256)
    .toString("latin1");
}

const ADDERS = {
  list: (i) => ["RPUSH", "list", `item ${i}`],
  set: (i) => ["SADD", "set", `member ${i}`],
  zset: (i) => ["ZADD", "zset", i % 97, `member ${i}`],
  hash: (i) => ["HSET", "hash", `field ${i}`, i],
  stream: (i) => ["XADD", "stream", `${i + 1}-0`, "n", i],
};

function filledEngine(count) {
  const tested = rdbEngine();
  const { call } = tested;
  for (let i = 0; i < count; i++) {
    call("SET", `key:${i}`, `value ${i}`, ...(i % 3 === 0 ? ["PXAT", 5e12 + i] : []));
    if (i % 10 === 0) call("HSET", `small:${i}`, "a", i, "b", "x".repeat(i % 200));
    for (const add of Object.values(ADDERS)) call(...add(i));
  }
  call("SET", "huge", noise(400_000));
  call("HSET", "huge-field", noise(140_000, 2), noise(300_000, 3));
  call("XGROUP", "CREATE", "stream", "g", 0);
  call("XREADGROUP", "GROUP", "g", "c", "COUNT", count / 2, "STREAMS", "stream", ">");
  return tested;
}

const COUNT = 1200;
const random = seededRandom(3);
const any = () => randomBelow(random, COUNT);

const DISTURBANCES = {
  overwrites: (call) => {
    for (let i = 0; i < 50; i++) call("SET", `key:${any()}`, "n".repeat(any() % 300), "PX", 1 + any());
    call("HSET", `small:${any() - (any() % 10)}`, "c", "new");
    call("SETRANGE", "huge", any() * 200, "changed");
    call("APPEND", "huge", "more");
  },
  "deletes and compaction": (call, engine) => {
    call("DEL", ...range(100, () => `key:${any()}`), ...range(100, () => `small:${any()}`));
    if (random() < 0.2) call("DEL", "huge", "huge-field", "list", "set", "zset", "hash", "stream");
    engine.memory.runUpkeep(() => true);
  },
  "renames and moves": (call) => {
    for (let i = 0; i < 30; i++) call("RENAME", `key:${any()}`, `key:${any()}`);
    call("MOVE", `key:${any()}`, 1);
    call("RENAME", "list", "was-list");
    call("RPUSH", "was-list", "new");
    if (random() < 0.1) call("SWAPDB", 0, 1);
  },
  "index growth": (call) => call("MSET", ...range(150, () => [`new:${random()}`, "v"]).flat()),
  FLUSHALL: (call, engine) => {
    if (random() < 0.3) call("FLUSHALL");
    call("SET", `key:${any()}`, "after");
    engine.memory.runUpkeep(() => true);
  },
  "changes to large collections": (call, engine) => {
    for (let i = 0; i < 10; i++) {
      for (const add of Object.values(ADDERS)) call(...add(COUNT + any()));
      call("LPOP", "list");
      call("LSET", "list", any() >> 1, "changed");
      call("SREM", "set", `member ${any()}`);
      call("ZINCRBY", "zset", 7, `member ${any()}`);
      call("HDEL", "hash", `field ${any()}`);
      call("XDEL", "stream", `${any()}-0`);
      call("XACK", "stream", "g", `${any()}-0`);
    }
    call("HPEXPIRE", "hash", 5000, "FIELDS", 1, `field ${any()}`);
    call("HSET", "huge-field", call("HKEYS", "huge-field")[0], "small now");
    engine.memory.runUpkeep(() => true);
  },
};

describe("the file is the state at its beginning", () => {
  test.for(Object.keys(DISTURBANCES))("across %s", async (name) => {
    const { engine, call } = filledEngine(COUNT);
    const expected = await meaningsOf(await saved(engine));
    const { sink, bytes } = collector();
    let sliceCount = 0;
    const disturb = () => {
      sliceCount++;
      DISTURBANCES[name](call, engine);
    };
    const result = await new RdbSnapshot(engine).writeTo(sink, shortestSlices(disturb));
    expect(sliceCount).toBeGreaterThan(40);
    expect(result).toEqual({ version: 10, sizeBytes: bytes().length, keyCount: expected.length });
    expect(await meaningsOf(bytes(), { strict: true })).toEqual(expected);
    expect(engine.databases.flatMap(({ table }) => table.walks)).toEqual([]);
  });

  test.skipIf(noRedis)("as a real Redis reads it", async () => {
    const { engine } = filledEngine(COUNT);
    const bytes = await saved(engine);
    await expectSameContents(await redisOn(bytes), engine);
    await expectSameContents((await loaded(bytes)).engine, engine);
  });
});

describe("slices", () => {
  async function sliceCountFor(commands) {
    const { engine, call } = rdbEngine();
    for (const command of commands) call(...command);
    let count = 0;
    await new RdbSnapshot(engine).writeTo(
      () => {},
      shortestSlices(() => count++),
    );
    return count;
  }

  test.for(Object.keys(ADDERS))("a large %s can pause within every thousand items", async (type) => {
    expect(await sliceCountFor(range(10_000, ADDERS[type]))).toBeGreaterThan(10);
  });

  test.for(["SET", "RPUSH"])("a huge string stored by %s can pause within every 256 KiB", async (command) => {
    expect(await sliceCountFor([[command, "k", "x".repeat(4 * 2 ** 20)]])).toBeGreaterThan(16);
  });

  test("a busy sink gets no other chunk and keeps its own unchanged, and chunks stay small", async () => {
    const { engine, call } = rdbEngine();
    call("SET", "k", "abcdefg".repeat(600_000));
    let isSinkBusy = false;
    const sizes = [];
    const sink = async (chunk) => {
      expect(isSinkBusy).toBe(false);
      isSinkBusy = true;
      const copy = Buffer.from(chunk);
      await new Promise((resolve) => setTimeout(resolve, 5));
      expect(chunk.equals(copy)).toBe(true);
      sizes.push(chunk.length);
      isSinkBusy = false;
    };
    await new RdbSnapshot(engine).writeTo(sink);
    const sizesAtOnce = [];
    new RdbSnapshot(engine).writeNow((chunk) => sizesAtOnce.push(chunk.length));
    expect(sizesAtOnce).toEqual(sizes);
    expect(sizes.length).toBeGreaterThan(4);
    expect(Math.max(...sizes)).toBeLessThan(2 ** 20);
  });

  test.for(["an abort", "a failing sink", "close"])(
    "%s ends the writing and lets go of the old values",
    async (cause) => {
      const { engine, call } = rdbEngine();
      const emptyBytes = engine.memory.usedBytes;
      call("SET", "k", "x".repeat(2 * 2 ** 20));
      const snapshot = new RdbSnapshot(engine);
      call("FLUSHALL");
      const controller = new AbortController();
      const sink = () => {
        if (cause === "a failing sink") throw new Error(cause);
        if (cause === "close") snapshot.close();
        else controller.abort(new Error(cause));
      };
      await expect(snapshot.writeTo(sink, { signal: controller.signal })).rejects.toThrow(cause);
      while (engine.memory.releaseSome());
      expect(engine.memory.usedBytes).toBe(emptyBytes);
    },
  );
});

describe("the version is the lowest that holds the data", () => {
  const stream = [
    ["XADD", "s", "1-1", "a", 1],
    ["XADD", "s", "2-1", "a", 1],
  ];
  const fieldDeadline = [
    ["HSET", "h", "f", 1],
    ["HPEXPIREAT", "h", 5e12, "FIELDS", 1, "f"],
  ];
  const manyObjects = range(600, (i) => ["XADD", `s${i}`, "1-1", "a", 1]);

  test.for([
    ["nothing", 9, []],
    ["a stream that lost no entry", 9, stream],
    ["a group whose count follows from its id", 9, [...stream, ["XGROUP", "CREATE", "s", "g", "$", "ENTRIESREAD", 2]]],
    ["a group with a count of its own", 10, [...stream, ["XGROUP", "CREATE", "s", "g", "$", "ENTRIESREAD", 1]]],
    ["a stream that lost an entry", 10, [...stream, ["XDEL", "s", "1-1"]]],
    ["a library", 10, [["FUNCTION", "LOAD", "#!lua name=a\nredis.register_function('f', function() end)"]]],
    ["a field deadline", 12, fieldDeadline],
    ["a field deadline that was removed", 9, [...fieldDeadline, ["HPERSIST", "h", "FIELDS", 1, "f"]]],
    ["many objects", 9, manyObjects],
    ["a field deadline among many objects", 12, [...manyObjects, ...fieldDeadline]],
  ])("%s: %i", async ([, version, commands]) => {
    const [original, twin] = [rdbEngine(), rdbEngine()];
    for (const command of commands)
      for (const { call } of [original, twin]) expect(call(...command).error).toBeUndefined();
    const snapshot = new RdbSnapshot(original.engine);
    original.call("DEL", "h", "s");
    const { sink, bytes } = collector();
    expect((await snapshot.writeTo(sink)).version).toBe(version);
    const { engine, report } = await loaded(bytes());
    expect(report.format.version).toBe(version);
    await expectSameContents(engine, twin.engine);
  });
});

test("aux fields are the usual ones and the caller's", async () => {
  const records = await recordsOf(
    await saved(rdbEngine({ nowMs: 5_000_900 }).engine, { aux: { "repl-offset": "42" } }),
  );
  const aux = Object.fromEntries(records.filter(({ kind }) => kind === "aux").map(({ name, value }) => [name, value]));
  expect(aux).toMatchObject({ "redis-ver": "7.0.15", ctime: "5000", "repl-offset": "42" });
});

test("strings are compressed unless that is switched off", async () => {
  const { engine, call } = rdbEngine();
  call("SET", "k", "ebb".repeat(1000));
  expect((await saved(engine)).length).toBeLessThan(200);
  expect((await saved(engine, { compress: false })).length).toBeGreaterThan(3000);
});

describe("the moment of a snapshot", () => {
  function withDueKeys(role) {
    const tested = rdbEngine({ role });
    const { replay, clock, takeLog } = tested;
    for (let i = 0; i < 500; i++) replay("SET", `due:${i}`, "v", "PXAT", clock.nowMs - 1);
    replay("SET", "last-millisecond", "v", "PXAT", clock.nowMs);
    takeLog();
    return tested;
  }

  async function keysIn(snapshot) {
    const { sink, bytes } = collector();
    await snapshot.writeTo(sink);
    return (await keysOf(bytes())).map(({ key }) => key);
  }

  test("a master first expires, in slices, what was due at the start, and logs each DEL before it begins", async () => {
    const { engine, clock, takeLog } = withDueKeys("master");
    const startMs = clock.nowMs;
    const begin = () => ({ log: takeLog(), isInUnit: engine.isInUnit, snapshot: new RdbSnapshot(engine) });
    const { log, isInUnit, snapshot } = await atSnapshotMoment(
      engine,
      begin,
      shortestSlices(() => clock.nowMs++),
    );
    expect(clock.nowMs - startMs, "slices").toBeGreaterThan(1);
    expect(log.sort()).toEqual(range(500, (i) => `DEL due:${i}`).sort());
    expect(isInUnit).toBe(false);
    expect(await keysIn(snapshot), "a key that fell due since is in memory, and so in the file").toEqual([
      "last-millisecond",
    ]);
  });

  test("a replica writes every key", async () => {
    const { engine, takeLog } = withDueKeys("replica");
    expect(await keysIn(await atSnapshotMoment(engine, () => new RdbSnapshot(engine)))).toHaveLength(501);
    expect(takeLog()).toEqual([]);
  });

  test("it is the call itself when nothing is due, but never inside a transaction", async () => {
    const { engine, call } = rdbEngine();
    const atOnce = atSnapshotMoment(engine, () => engine.keyCount);
    const afterUnit = engine.inUnit("client", () => {
      const moment = atSnapshotMoment(engine, () => engine.keyCount);
      call("SET", "k", "v");
      return moment;
    });
    expect([await atOnce, await afterUnit]).toEqual([0, 1]);
  });

  test("an abort during the expiry begins nothing", async () => {
    const { engine } = withDueKeys("master");
    const controller = new AbortController();
    const options = { ...shortestSlices(() => controller.abort(new Error("closing"))), signal: controller.signal };
    await expect(atSnapshotMoment(engine, () => expect.unreachable(), options)).rejects.toThrow("closing");
  });
});
