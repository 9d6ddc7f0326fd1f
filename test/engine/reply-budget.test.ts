import { expect, test } from "vitest";
import { CommandError } from "../../src/base/errors.js";
import { createCommandTable } from "../../src/commands/table.js";
import { Engine } from "../../src/engine/engine.js";
import { Session } from "../../src/engine/session.js";

/** An engine whose session runs out of budget after `left.strings` strings. */
function budgeted() {
  const clock = { nowMs: 1000 };
  const engine = new Engine({ commands: createCommandTable(), now: () => clock.nowMs });
  const session = new Session(engine);
  const left = { strings: 0 };
  session.replyBudget = {
    charge() {
      if (left.strings-- <= 0) throw new CommandError("ERR over budget");
    },
  };
  return { engine, clock, left, call: (line) => engine.execute(session, line.split(" ")) };
}

test.each(["SUNION a b", "SDIFF a b b", "ZUNION 2 a b", "ZINTER 2 a a"])("%s frees its draft when stopped", (line) => {
  const { engine, left, call } = budgeted();
  for (let i = 0; i < 600; i++) call(`SADD ${i < 400 ? "a" : "b"} member${i}`);
  const usedBytes = engine.memory.usedBytes;
  for (const strings of [0, 129, 399]) {
    left.strings = strings;
    expect(() => call(line)).toThrow("over budget");
    while (engine.memory.releaseSome());
    expect(engine.memory.usedBytes).toBe(usedBytes);
  }
});

test("neither a write nor an expiry is ever stopped", () => {
  const { engine, clock, call } = budgeted();
  const expired = [];
  engine.keyEvents.toggle((_db, key, _eventClass, event) => event === "expired" && expired.push(key), true);
  call("SET brief v PX 1");
  call("RPUSH list a b");
  expect(call("LPOP list 2")).toEqual(["a", "b"]);
  clock.nowMs += 2;
  expect(call("GET brief")).toBeNull();
  expect(expired).toEqual(["brief"]);
});
