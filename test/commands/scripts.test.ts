/** What is ours about scripts. Real servers judge the language, in test/differential/scripts.test.ts. */
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { open, openShared } from "../../src/entries/index.js";
import { replayAof, SimulatedDisk } from "../../src/entries/testing.js";
import { expectSameContents } from "../support/contents.js";
import { asSource, openForTest } from "../support/disk.js";
import { testEngine } from "../support/engine.js";
import { tempDir } from "../support/environment.js";
import { findServer, startRedis } from "../support/redis.js";
import { connectTo, encode, rawSocket, until } from "../support/server.js";

const shaOf = (source) => createHash("sha1").update(source).digest("hex");

describe("a script is one unit", () => {
  test("its effects are logged together, and never its text", () => {
    const { call, takeLog } = testEngine();
    call("EVAL", "redis.call('SET', KEYS[1], 1, 'PX', 500) redis.call('GET', 'b') redis.call('INCR', 'b')", 1, "a");
    expect(takeLog()).toEqual(["MULTI", "SELECT 0", "SET a 1 PXAT 1000500", "INCR b", "EXEC"]);
    call("EVAL", "return redis.call('GET', 'a')", 0);
    expect(takeLog()).toEqual([]);
  });

  test("the writes before an error stay, and its SELECT ends with it", () => {
    const { call, takeLog } = testEngine();
    expect(call("EVAL", "redis.call('SELECT', 1) redis.call('SET', 'a', 1) error('late')", 0).error).toContain("late");
    expect([call("DBSIZE"), takeLog()]).toEqual([0, ["SELECT 1", "SET a 1"]]);
  });

  test("no key expires in the middle of it", () => {
    let nowMs = 1000;
    const { call } = testEngine({ now: () => (nowMs += 10) });
    call("SET", "k", "v", "PX", 15);
    expect(call("EVAL", "for i = 1, 9 do assert(redis.call('GET', 'k')) end return 1", 0)).toBe(1);
    expect(call("GET", "k")).toBe(null);
  });

  test("power loss keeps all of its writes or none", async () => {
    for (let cutAtOperation = 0, isFinished = false; !isFinished; cutAtOperation++) {
      const disk = new SimulatedDisk({ seed: cutAtOperation, cutAtOperation });
      try {
        const cache = await open({ dir: "cache", appendfsync: "always", fileSystem: disk });
        for (let i = 0; i < 3; i++) cache.call("EVAL", "redis.call('INCR', 'a') redis.call('INCR', 'b')", 0);
        await cache.close();
        isFinished = true;
      } catch (error) {
        if (!disk.hasLostPower) throw error;
      }
      const cache = await openForTest({ dir: "cache", fileSystem: disk.reboot() });
      expect(cache.get("a"), `cut at ${cutAtOperation}`).toBe(cache.get("b"));
    }
  });

  test("a full cache refuses its first write, and none after that", () => {
    const { call, engine } = testEngine();
    call("SET", "old", "v");
    engine.inUnit("client", () => engine.limit.configure({ maxKeys: 1 }));
    const twoKeys = "redis.call('SET', 'a', 1) redis.call('SET', 'b', 1) return 1";
    expect(call("EVAL", twoKeys, 0).error).toMatch(/^OOM/);
    expect([call("EVAL", `#!lua\nredis.call('DEL', 'old') ${twoKeys}`, 0).error, call("EXISTS", "old")]).toEqual([
      expect.stringMatching(/^OOM/),
      1,
    ]);
    expect(call("EVAL", `redis.call('DEL', 'old') ${twoKeys}`, 0)).toBe(1);
    expect(call("EVAL", "#!lua flags=allow-oom\nreturn redis.call('INCR', 'c')", 0)).toBe(1);
  });
});

describe("limits", () => {
  const BIG = "local s = ('a'):rep(2^20) ";
  const NESTED = "local t = {} for i = 1, 200 do t = {t, t, t, t, t, t} end ";

  test.each([
    "while true do end",
    "while true do pcall(function() while true do end end) end",
    "xpcall(function() error() end, function() while true do end end)",
    "coroutine.resume(coroutine.create(function() while true do end end))",
    "local function f() return f() end f()",
    "while true do redis.call('GET', 'k') end",
    "return ('a'):rep(40):find(('a*'):rep(40) .. 'b')",
    `${BIG}return s:find('.-b')`,
    `${BIG}return s:find(('a'):rep(2^18) .. 'b' .. ('a'):rep(2^18), 1, true)`,
    `${BIG}for i = 1, 1e9 do local _ = s:upper() end`,
    "table.insert({}, -2^31 + 1, 1)",
    "return cjson.decode('[' .. ('[1],'):rep(2^22))",
    "return loadstring(('f() '):rep(2^22))",
    `${NESTED}return t`,
    `${NESTED}return cjson.encode(t)`,
    `${NESTED}return cmsgpack.pack(t)`,
  ])("it is stopped in time, and the cache goes on: %s", (code) => {
    const { call, engine } = testEngine();
    engine.scriptTimeLimitMs = 30;
    expect(call("EVAL", `redis.call('SET', 'k', 1) ${code}`, 0).error).toMatch(
      /^ERR Script stopped: it ran for more than 30 ms/,
    );
    engine.scriptTimeLimitMs = 0;
    expect(call("EVAL", "return {redis.call('GET', 'k'), tostring(coroutine.running())}", 0)).toEqual(["1", "nil"]);
  });

  test.each([
    "pcall(string.rep, 'a', 2^40)",
    "local s = 'a' while true do s = s .. s end",
    `${BIG}local t = {} for i = 1, 1e4 do t[i] = s end return t`,
    `${BIG}local t = {} for i = 1, 1e4 do t[i] = s end return table.concat(t)`,
    `${BIG}local t = {} for i = 1, 7e3 do t[i] = s end return redis.call('MGET', unpack(t))`,
    `${BIG}return s:gsub('a', s)`,
  ])("it is stopped before it takes the heap: %s", (code) => {
    const { call, engine } = testEngine();
    engine.scriptTimeLimitMs = 0;
    expect(call("EVAL", code, 0).error).toMatch(/^ERR Script stopped: it needed more than \d+ MiB/);
  });

  test.each([
    ["local function f() return 1 + f() end f()", "stack overflow"],
    ["local function f() return coroutine.wrap(f)() end f()", "C stack overflow"],
    ["return setmetatable({}, {__index = function(t, k) return t[k] end}).x", "C stack overflow"],
    [`return ${"(".repeat(1e4)}1`, "too many syntax levels"],
    [`return 1${"+1".repeat(5e4)}`, "too complex"],
    ["return ('a'):rep(1e5):match(('a?'):rep(1e5))", "pattern too complex"],
    ["return cmsgpack.unpack(('\\145'):rep(1e5))", "too many nested values"],
    ["cjson.decode_max_depth(1e6) return cjson.decode(('['):rep(1e5))", "too many nested"],
    ["local t = {} t[1] = t return t", "reached lua stack limit"],
  ])("depth ends in an error (%#)", (code, problem) => {
    expect(JSON.stringify(testEngine().call("EVAL", code, 0))).toContain(problem);
  });

  test("the time is the setting busy-reply-threshold", async () => {
    const cache = await openForTest();
    expect(cache.call("CONFIG", "GET", "lua-time-limit")).toEqual(["lua-time-limit", "5000"]);
    cache.call("CONFIG", "SET", "busy-reply-threshold", 10);
    expect(() => cache.call("EVAL", "while true do end", 0)).toThrow("more than 10 ms (busy-reply-threshold)");
  });

  test("garbage does not count, and a large argument passes", () => {
    const { call, engine } = testEngine();
    engine.scriptTimeLimitMs = 0;
    expect(call("EVAL", "local s = '' for i = 1, 1e5 do s = s .. 'piece' end return #s", 0)).toBe(5e5);
    expect(call("EVAL", "return redis.call('APPEND', 'k', ARGV[1])", 0, "x".repeat(24e6))).toBe(24e6);
  });

  test("the cache of scripts is bounded, and keeps those of SCRIPT LOAD longest", () => {
    const { call } = testEngine();
    const loaded = call("SCRIPT", "LOAD", "return 1");
    const sources = Array.from({ length: 70 }, (_, i) => `return ${i} --${"x".repeat(2 ** 20)}`);
    for (const source of sources) call("EVAL", source, 0);
    expect(call("SCRIPT", "EXISTS", loaded, shaOf(sources[0]), shaOf(sources[69]))).toEqual([1, 0, 1]);
  });
});

describe("a script reaches nothing of the host", () => {
  test.each(["os", "io", "debug", "require", "dofile", "print", "getfenv", "process", "constructor", "__proto__"])(
    "%s",
    (name) => {
      expect(testEngine().call("EVAL", `return ${name}`, 0).error).toContain(`nonexistent global variable '${name}'`);
    },
  );

  test("nor anything of the script before it", () => {
    const { call } = testEngine();
    call(
      "EVAL",
      'cjson.encode_number_precision(2) redis.setresp(3) KEYS.left = 1 cjson.decode(\'{"__proto__": {"x": 1}}\')',
      0,
    );
    expect(
      call("EVAL", "return {cjson.encode(1.2345), redis.call('GET', 'k') == false, next(KEYS) == nil}", 0),
    ).toEqual(["1.2345", 1, 1]);
    expect({}.x).toBeUndefined();
  });

  test("nor a command that was renamed away from its client", async () => {
    const cache = await openForTest({ renameCommand: { FLUSHALL: "", DBSIZE: "COUNT" } });
    const client = await connectTo(await cache.listen({ port: 0 }));
    expect(await client.call("EVAL", "return {redis.pcall('FLUSHALL'), redis.call('COUNT')}", 0)).toEqual([
      { error: "ERR Unknown Redis command called from script" },
      0,
    ]);
  });
});

describe("where scripts run", () => {
  test("text goes in and comes out of call() as UTF-8", async () => {
    const cache = await openForTest();
    expect(cache.call("EVAL", "return {#ARGV[1], ARGV[1] .. 'é', {ok = 'ü'}}", 0, "é")).toEqual([2, "éé", "ü"]);
    expect(() => cache.call("EVAL", "return redis.error_reply('LIMIT größer')", 0)).toThrow(
      expect.objectContaining({ code: "LIMIT", message: "LIMIT größer" }),
    );
  });

  test("a guest runs one in the owner, and then reads what it wrote", async () => {
    const dir = tempDir();
    await using owner = await openShared({ dir });
    await using guest = await openShared({ dir });
    await owner.set("n", "1");
    expect(await guest.get("n")).toBe("1");
    expect(await guest.call("EVAL", "return {redis.call('INCR', 'n'), {ok = 'ü'}}", 0)).toEqual([2, "ü"]);
    expect(await guest.get("n")).toBe("2");
    await expect(guest.call("EVAL", "return {err = 'MY ü'}", 0)).rejects.toMatchObject({ code: "MY", message: "MY ü" });
  });

  test("a replica gets its effects, and runs one that only reads", async () => {
    const master = await openForTest();
    const replica = await openForTest();
    await replica.replicaOf(`redis://127.0.0.1:${(await master.listen({ port: 0 })).port}`);
    master.call("EVAL", "redis.call('SET', 'r', math.random(1e9))", 0);
    await until(() => replica.exists("r"));
    expect(replica.call("EVAL", "return redis.call('GET', 'r')", 0)).toBe(master.get("r"));
    expect(() => replica.call("EVAL", "redis.call('DEL', 'r')", 0)).toThrow(/^READONLY/);
  });

  test("it wakes a blocked client once it has ended, and never blocks itself", async () => {
    const cache = await openForTest();
    const server = await cache.listen({ port: 0 });
    const [waiter, writer] = [await connectTo(server), await connectTo(server)];
    const popped = waiter.call("BLPOP", "l", 0);
    await until(() => cache.call("INFO", "clients").includes("blocked_clients:1"));
    const code = "redis.call('BLPOP', 'l', 0) redis.call('RPUSH', 'l', 'a') return redis.call('LPUSH', 'l', 'b')";
    expect([await writer.call("EVAL", code, 0), await popped]).toEqual([2, ["l", "b"]]);
  });

  test("a client of RESP3 gets its types", async () => {
    const socket = await rawSocket(await (await openForTest()).listen({ port: 0 }));
    const code =
      "redis.setresp(3) return {true, {big_number = '12'}, {verbatim_string = {format = 'md', string = 'a'}}, {double = 1.5}, {map = {a = false}}}";
    socket.write(encode("HELLO", "3") + encode("EVAL", code, "0"));
    await until(() => socket.received.endsWith("*5\r\n#t\r\n(12\r\n=5\r\nmd :a\r\n,1.5\r\n%1\r\n$1\r\na\r\n#f\r\n"));
  });
});

describe("a log that holds scripts", () => {
  function logOf(...commands) {
    const path = join(tempDir(), "appendonly.aof");
    writeFileSync(path, commands.map((command) => encode(...command)).join(""));
    return path;
  }

  test.skipIf(!findServer("redis-6.2"))("replays to what the old server held", async () => {
    const redis = await startRedis(
      { appendonly: "yes", appendfsync: "always", "lua-replicate-commands": "no" },
      "redis-6.2",
    );
    await redis.call("SADD", "set", ..."qwertyuiop");
    await redis.call("HSET", "hash", "b", 2, "a", 1);
    const code = `redis.call('SET', KEYS[1], cjson.encode{n = math.random(1e6), members = redis.call('SMEMBERS', 'set'), fields = redis.call('HKEYS', 'hash')})
      redis.call('PUBLISH', 'news', 'x') redis.call('RPUSH', 'list', 0.1) redis.call('INCR', 'list')`;
    await redis.call("EVAL", code, 1, "first");
    await redis.call("EVALSHA", shaOf(code), 1, "second");
    await redis.call("EVALSHA", await redis.call("SCRIPT", "LOAD", "redis.call('INCR', 'n')"), 0);
    const { cache } = await replayAof(join(redis.dir, "appendonly.aof"));
    await expectSameContents(asSource(cache), redis);
    expect(cache.call("DBSIZE")).toBe(6);
  });

  test.each([
    [["EVALSHA", shaOf("lost"), "0"], "NOSCRIPT"],
    [["EVAL", "redis.pcall('JSON.SET', 'j', '$', 1)", "0"], "JSON.SET"],
  ])("is refused where a script cannot do what it did: %s", async (command, cause) => {
    await expect(replayAof(logOf(command))).rejects.toThrow(new RegExp(`cannot be run to its end.*${cause}`));
  });
});
