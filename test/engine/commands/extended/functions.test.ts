import { expect, test } from "vitest";
import { testEngine } from "../../../support/engine.js";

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
  const source = "#!lua name=hidden\nredis['register' .. '_function']('f', function() end)";
  expect(call("FUNCTION", "LOAD", source)).toEqual({ error: "ERR No functions registered" });
  expect(replay("FUNCTION", "LOAD", source)).toBe("hidden");
  call("FLUSHALL");
  expect(call("FUNCTION", "LIST", "WITHCODE")[0].at(-1)).toBe(source);
});
