import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

const load = (call, code, name = "lib") => call("FUNCTION", "LOAD", "REPLACE", `#!lua name=${name}\n${code}`);
const COUNTER =
  "local n = 0 redis.register_function('count', function(keys, args) n = n + args[1] return {keys[1], n} end)";

test("a library keeps its variables between calls, until it is loaded again", () => {
  const { call } = testEngine();
  load(call, COUNTER);
  expect([call("FCALL", "count", 1, "k", 2), call("FCALL", "COUNT", 1, "k", 3)]).toEqual([
    ["k", 2],
    ["k", 5],
  ]);
  load(call, COUNTER);
  expect(call("FCALL", "count", 1, "k", 1)).toEqual(["k", 1]);
  call("FUNCTION", "DELETE", "lib");
  expect(call("FCALL", "count", 0)).toEqual({ error: "ERR Function not found" });
});

test("a function's effects are logged, and not its call", () => {
  const { call, takeLog } = testEngine();
  load(
    call,
    "redis.register_function('put', function(keys, args) return redis.call('SET', keys[1], cjson.encode(args)) end)",
  );
  takeLog();
  expect([call("FCALL", "put", 1, "k", "a"), takeLog()]).toEqual(["OK", ['SET k ["a"]']]);
});

test("a library for Valkey alone runs if a server took it, and is refused from a client, since Redis must load our files", () => {
  const { call, replay } = testEngine();
  const code = "server.register_function('f', function() return server.call('INCR', 'n') end)";
  expect(load(call, code).error).toContain("nonexistent global variable 'server'");
  expect([load(replay, code), call("FCALL", "f", 0)]).toEqual(["lib", 1]);
});

test("a library from a log is kept even if it does not load here, and a call says why", () => {
  const { call, replay } = testEngine();
  expect([load(replay, "newer()", "odd"), load(call, COUNTER), call("FLUSHALL")]).toEqual(["odd", "lib", "OK"]);
  expect(call("FUNCTION", "LIST", "LIBRARYNAME", "odd", "WITHCODE")[0].at(-1)).toContain("newer()");
  expect(call("FCALL", "f", 0).error).toMatch(/^ERR Function not found. Library 'odd' does not load: .*'newer'/);
});

test("a library that never ends is refused, and a function that is stopped leaves nothing in its library", () => {
  const { call, engine } = testEngine();
  expect(load(call, "while true do end").error).toContain("it ran for more than 500 ms");
  load(call, `${COUNTER} redis.register_function('spin', function() while true do n = n + 1 end end)`);
  engine.scriptTimeLimitMs = 20;
  expect(call("FCALL", "spin", 0).error).toContain("Script stopped");
  engine.scriptTimeLimitMs = 0;
  expect(call("FCALL", "count", 1, "k", 1)).toEqual(["k", 1]);
});

const library = (name, paddingBytes) =>
  `#!lua name=${name}\nredis.register_function('${name}', function() end)${" ".repeat(paddingBytes)}`;

test("a library's text counts as used memory until it is replaced, deleted or flushed", () => {
  const { engine, call } = testEngine();
  const usedBefore = engine.memory.usedBytes;
  const usedKilobytes = () => Math.floor((engine.memory.usedBytes - usedBefore) / 1000);
  for (const name of ["a", "b"]) call("FUNCTION", "LOAD", library(name, 10_000));
  expect(usedKilobytes()).toBe(20);
  call("FUNCTION", "LOAD", "REPLACE", library("a", 3000));
  expect(usedKilobytes()).toBe(13);
  call("FUNCTION", "DELETE", "b");
  expect(usedKilobytes()).toBe(3);
  call("FUNCTION", "FLUSH");
  expect(engine.memory.usedBytes).toBe(usedBefore);
});

test("libraries cannot outgrow maxmemory, even where there is no key to evict", () => {
  const { engine, call } = testEngine();
  engine.inUnit("client", () => engine.limit.configure({ maxBytes: 1_000_000, policy: "allkeys-lru" }));
  const replies = ["a", "b", "c"].map((name) => call("FUNCTION", "LOAD", library(name, 400_000)));
  expect(replies).toEqual(["a", "b", { error: expect.stringMatching(/^OOM/) }]);
});
