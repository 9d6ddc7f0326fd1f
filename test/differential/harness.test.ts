/** The judges are only worth their verdicts if they notice a planted difference. */
import { expect, onTestFinished, test } from "vitest";
import { expectSameContents } from "../support/contents.js";
import { testEngine } from "../support/engine.js";
import { noRedis } from "../support/redis.js";
import { Comparison, FIRST_COMMANDS } from "./harness.js";

test.each([
  "APPEND string:0 x",
  "PEXPIREAT string:0 2000001",
  "LSET list:0 1 x",
  "SREM set:0 a",
  "ZINCRBY zset:0 1e-15 a",
  "HPEXPIREAT hash:0 2000000 FIELDS 1 a",
  "XCLAIM stream:0 g ann 0 1-0",
  "XGROUP CREATECONSUMER stream:0 g bo",
  "XSETID stream:0 1-0 ENTRIESADDED 2",
  "COPY string:0 string:0 DB 15",
  "FUNCTION FLUSH",
])("contents differ after %s on one side", async (command) => {
  const sides = [testEngine(), testEngine()];
  for (const { call } of sides) {
    for (const first of FIRST_COMMANDS) call(...first);
    call("PEXPIREAT", "string:0", 2_000_000);
    call("XGROUP", "CREATE", "stream:0", "g", 0);
    call("XREADGROUP", "GROUP", "g", "ann", "STREAMS", "stream:0", ">");
    call("FUNCTION", "LOAD", "#!lua name=one\nredis.register_function('f', function() end)");
  }
  await expectSameContents(...sides);
  sides[0].call(...command.split(" "));
  await expect(expectSameContents(...sides)).rejects.toThrow("deeply equal");
});

test.skipIf(noRedis).each([
  ["reply", "ebbdb  [ 0 ]", (handler) => (session, args) => handler(session, args) * 0],
  ["event", "Redis's events", (handler) => (session, args) => handler(session, args.with(1, "other"))],
  ["value", '"counter" differs', (handler) => (session, args) => handler(session, args.with(2, "y"))],
])("a command with a wrong %s fails the comparison", async (_, report, spoil) => {
  const comparison = await Comparison.start();
  const append = comparison.store.engine.commands.resolve(["APPEND", "k", "v"]);
  const [sound, spoilt] = [append.handler, spoil(append.handler)];
  onTestFinished(() => {
    append.handler = sound; // All engines share the declaration.
  });
  append.handler = (session, args) => (args[1] === "counter" ? spoilt : sound)(session, args);
  const generator = { name: "APPEND", weight: 1, exactArgs: true, args: () => ["counter", "x"] };
  await expect(comparison.expectAgreement([generator], { stepsPerCommand: 1 })).rejects.toThrow(report);
});
