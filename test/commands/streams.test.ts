import { expect, test } from "vitest";
import { Snapshot } from "../../src/engine/snapshot.js";
import { readContents } from "../support/contents.js";
import { testEngine } from "../support/engine.js";

test("ids from the clock never go back", () => {
  const { call, clock } = testEngine();
  const add = () => call("XADD", "s", "*", "a", "1");
  expect([add(), add()]).toEqual(["1000000-0", "1000000-1"]);
  clock.nowMs -= 5;
  expect(add()).toBe("1000000-2");
  call("XSETID", "s", "1000000-18446744073709551615");
  expect(call("XADD", "s", "1000000-*", "a", "1").error).toContain("equal or smaller");
  expect(add()).toBe("1000001-0");
});

test("a blocked XREAD is retried from what $ meant when it began", () => {
  const { call, session } = testEngine();
  call("XADD", "s", "5", "a", "1");
  expect(call("XREAD", "STREAMS", "s", "$")).toBeNull();
  expect(session.blockRequest, "without BLOCK").toBeUndefined();
  expect(call("XREAD", "BLOCK", 250, "STREAMS", "s", "new", "$", "$")).toBeNull();
  const { keys, timeoutMs, retryArgs } = session.blockRequest;
  expect([keys, timeoutMs]).toEqual([["s", "new"], 250]);
  call("XADD", "s", "6", "a", "2");
  expect(call(...retryArgs)).toEqual([["s", [["6-0", ["a", "2"]]]]]);
});

test("XREADGROUP blocks for new entries, and never for its own history", () => {
  const { call, session } = testEngine();
  call("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM");
  const read = (id) => call("XREADGROUP", "GROUP", "g", "ann", "BLOCK", 0, "STREAMS", "s", id);
  expect([read("0"), session.blockRequest]).toEqual([[["s", []]], undefined]);
  expect([read(">"), session.blockRequest.timeoutMs]).toEqual([null, 0]);
  call("XADD", "s", "1", "a", "1");
  expect(call(...session.blockRequest.retryArgs)).toEqual([["s", [["1-0", ["a", "1"]]]]]);
});

test("an entry can be claimed from the millisecond at which it has been idle long enough", () => {
  const { call, clock } = testEngine();
  call("XADD", "s", "1", "a", "1");
  call("XGROUP", "CREATE", "s", "g", "0");
  call("XREADGROUP", "GROUP", "g", "ann", "STREAMS", "s", ">");
  clock.nowMs += 99;
  expect(call("XCLAIM", "s", "g", "bo", 100, "1", "JUSTID")).toEqual([]);
  clock.nowMs += 1;
  expect(call("XPENDING", "s", "g", "IDLE", 100, "-", "+", 9)).toEqual([["1-0", "ann", 100, 1]]);
  expect(call("XAUTOCLAIM", "s", "g", "bo", 100, "-", "JUSTID")).toEqual(["0-0", ["1-0"], []]);
});

test("the LIMIT that Redis leaves beside = in its log is ignored in replay, and refused from a client", () => {
  const { call, replay } = testEngine();
  for (const id of [1, 2, 3]) call("XADD", "s", id, "a", "1");
  expect(call("XTRIM", "s", "MAXLEN", "=", 0, "LIMIT", 1).error).toContain("LIMIT cannot be used without");
  expect(replay("XTRIM", "s", "MAXLEN", "=", 0, "LIMIT", 1)).toBe(3);
});

test("fields of every size come back, whether or not their names are the usual ones", () => {
  const { call } = testEngine();
  const entries = [0, 254, 255, 9000, 70_000].flatMap((size) => [
    ["usual", "v".repeat(size)],
    ["n".repeat(size), "", "usual", "x"],
  ]);
  for (const fields of entries) call("XADD", "s", "*", ...fields);
  expect(call("XRANGE", "s", "-", "+").map(([, fields]) => fields)).toEqual(entries);
});

test.each([
  "XADD s MAXLEN 5 * a 1",
  "XTRIM s MAXLEN 0",
  "XDEL s 150",
  "XSETID s 999",
  "XACK s g 1",
  "XCLAIM s g bo 0 2",
  "XAUTOCLAIM s g bo 0 -",
  "XREADGROUP GROUP g ann STREAMS s >",
  "XREADGROUP GROUP g ann STREAMS s 0",
  "XGROUP CREATE s h 0",
  "XGROUP SETID s g 0",
  "XGROUP DELCONSUMER s g ann",
  "XGROUP DESTROY s g",
])("a snapshot does not see a later %s, and no memory is left behind", async (command) => {
  const { engine, call } = testEngine();
  const emptyBytes = engine.memory.usedBytes;
  for (let id = 1; id <= 300; id++) call("XADD", "s", id, "a", id);
  call("XGROUP", "CREATE", "s", "g", "0");
  call("XREADGROUP", "GROUP", "g", "ann", "COUNT", 200, "STREAMS", "s", ">");
  const before = await readContents(engine);
  const snapshot = new Snapshot(engine);
  call(...command.split(" "));
  expect(await readContents(engine)).not.toEqual(before);

  const { walk } = snapshot.databases[0];
  walk.advance();
  call("DEL", "s");
  engine.databases[0].insertObject("s", walk.object.clone());
  snapshot.close();
  expect(await readContents(engine)).toEqual(before);
  call("DEL", "s");
  expect(engine.memory.usedBytes).toBe(emptyBytes);
});

test("a group that has read everything has no lag, though unread entries were trimmed away", () => {
  const { call } = testEngine();
  const lag = () => call("XINFO", "GROUPS", "s")[0].at(-1);
  const addAndRead = (count) => {
    for (let i = 0; i < count; i++) call("XADD", "s", "MAXLEN", 10, "*", "f", "v");
    const before = lag();
    call("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">");
    return [before, lag()];
  };
  call("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM");
  expect([1, 100, 1].map(addAndRead)).toEqual([
    [1, 0],
    [10, 0],
    [1, 0],
  ]);
});

test("a last id below a deleted one is refused from a client, and obeyed from an older server's log", () => {
  const { call, replay } = testEngine();
  for (const id of ["1-0", "3-0"]) call("XADD", "s", id, "f", "v");
  call("XDEL", "s", "3-0");
  expect(call("XSETID", "s", "1-0").error).toContain("smaller than current max_deleted_entry_id");
  expect([replay("XSETID", "s", "1-0"), replay("XADD", "s", "2-0", "f", "v")]).toEqual(["OK", "2-0"]);
});
