import { expect, test } from "vitest";
import { Session } from "../../src/engine/session.js";
import { callerFor, testEngine } from "../support/engine.js";

/** Watches "k" after `setUp`, lets `meanwhile` act as another client, and says whether the transaction then ran. */
function transactionRuns(setUp, meanwhile, role = "master") {
  const { engine, call, replay, clock } = testEngine({ role });
  for (const command of setUp) replay(...command.split(" "));
  call("WATCH", "k");
  const other = callerFor(new Session(engine));
  if (typeof meanwhile === "string") expect(other(...meanwhile.split(" "))?.error).toBeUndefined();
  else meanwhile({ clock, other });
  call("MULTI");
  call("DBSIZE");
  return call("EXEC") !== null;
}

test.each([
  [["SET k 1"], "SET k 1"],
  [[], "SET k 1"],
  [["SET k 1"], "DEL k"],
  [["SET k 1"], "EXPIRE k 100"],
  [["SET k 1"], "MOVE k 1"],
  [["SET j 1"], "RENAME j k"],
  [["SET j 1"], "COPY j k"],
  [["SET k 1"], "FLUSHALL"],
  [["SELECT 1", "SET k 1"], "SWAPDB 0 1"],
  [[], "XGROUP CREATE k g $ MKSTREAM"],
])("after %j, another client's %s aborts the EXEC", (setUp, command) => {
  expect(transactionRuns(setUp, command)).toBe(false);
});

test.each([
  [["SET k 1"], "GET k"],
  [["SET k 1"], "SET k 2 NX"],
  [["SET k 1"], "COPY k k DB 1"],
  [["SET j 1"], "FLUSHALL"],
  [["SELECT 1", "SET k 1 PXAT 1"], "SWAPDB 0 1"],
  [["XADD k 1 a 1"], "XGROUP CREATE k g $"],
])("after %j, another client's %s does not", (setUp, command) => {
  expect(transactionRuns(setUp, command)).toBe(true);
});

test.each(["master", "replica"])("on a %s, a watched key that expires aborts the EXEC", (role) => {
  const waiting = (ms) => (world) => (world.clock.nowMs += ms);
  const waitingThenReading = ({ clock, other }) => {
    clock.nowMs += 101;
    other("GET", "k");
  };
  expect(transactionRuns(["SET k 1 PX 100"], waiting(100), role), "in its last millisecond").toBe(true);
  expect(transactionRuns(["SET k 1 PX 100"], waiting(101), role), "though nothing touched it").toBe(false);
  expect(transactionRuns(["SET k 1 PX 100"], waitingThenReading, role), "once a read has met it").toBe(false);
  expect(transactionRuns(["SET k 1 PXAT 1"], waitingThenReading, role), "expired before the WATCH").toBe(true);
});

test("a transaction is logged as one unit, without its reads and failures", () => {
  const { call, takeLog } = testEngine();
  for (const command of ["MULTI", "SET a x", "INCR a", "GET a", "SELECT 1", "SETEX b 1 y"]) call(...command.split(" "));
  expect(call("EXEC")).toEqual(["OK", { error: "ERR value is not an integer or out of range" }, "x", "OK", "OK"]);
  expect(takeLog()).toEqual(["MULTI", "SELECT 0", "SET a x", "SELECT 1", "SET b y PXAT 1001000", "EXEC"]);
});
