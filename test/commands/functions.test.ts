import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

test.each(["EVAL", "EVAL_RO", "EVALSHA", "EVALSHA_RO", "FCALL", "FCALL_RO", "SCRIPT"])(
  "%s is refused with the reason, and aborts a transaction",
  (name) => {
    const { call } = testEngine();
    expect(call(name, "x", 0).error).toContain(`ERR ${name} is not supported: ebbdb runs no Lua`);
    call("MULTI");
    call("SET", "k", "v");
    call(name, "x", 0);
    expect([call("EXEC").error, call("GET", "k")]).toEqual([expect.stringMatching(/^EXECABORT/), null]);
  },
);

test("a library from a log is kept even if its text does not show what it registers, and outlives FLUSHALL", () => {
  const { call, replay } = testEngine();
  const source =
    "#!lua name=hidden\nfor i = 1, 2 do redis.register_function(('f.'):gsub('%.', i) .. '', function() end) end";
  expect(call("FUNCTION", "LOAD", source)).toEqual({
    error: expect.stringMatching(/library 'hidden': line 2: string.gsub/),
  });
  expect(replay("FUNCTION", "LOAD", source)).toBe("hidden");
  expect(call("FUNCTION", "LOAD", library("f1", 0)).error, "its names might clash").toContain("library 'hidden'");
  call("FLUSHALL");
  expect(call("FUNCTION", "LIST", "WITHCODE")[0].at(-1)).toBe(source);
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
