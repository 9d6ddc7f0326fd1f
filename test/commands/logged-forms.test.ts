import { expect, test } from "vitest";
import { testEngine } from "../support/engine.js";

const GROUP = "XADD s 1 a 1; XGROUP CREATE s g 0";
const PENDING = `${GROUP}; XREADGROUP GROUP g ann STREAMS s >`;
const claimed = (consumer, count) =>
  `XCLAIM s g ${consumer} 0 1-0 TIME 1000000 RETRYCOUNT ${count} FORCE JUSTID LASTID 1-0`;
const NEW_CONSUMER = "XGROUP CREATECONSUMER s g ann";
const POSITION = "XGROUP SETID s g 1-0 ENTRIESREAD 1";

test.each([
  ["", "SET k v NX GET EX 5", ["SET k v PXAT 1005000"]],
  ["", "PSETEX k 5 v", ["SET k v PXAT 1000005"]],
  ["SET k v", "GETSET k w", ["SET k w"]],
  ["SET k v", "EXPIRE k 5 NX", ["PEXPIREAT k 1005000"]],
  ["SET k v", "PEXPIREAT k 1000000", ["DEL k"]],
  ["SET k v", "GETEX k EX 5", ["PEXPIREAT k 1005000"]],
  ["SET k v", "GETEX k PERSIST", []],
  ["SET k v", "GETDEL k", ["DEL k"]],
  ["SET k 0.1", "INCRBYFLOAT k 0.2", ["SET k 0.3 KEEPTTL"]],
  ["SETBIT k 1 1", "SETBIT k 1 1", []],
  ["", "BITFIELD k OVERFLOW FAIL SET u1 0 5", ["BITFIELD k OVERFLOW FAIL SET u1 0 5"]],
  ["PFADD k a", "PFCOUNT k", ["PFCOUNT k"]],
  ["PFADD k a; PFCOUNT k", "PFCOUNT k", []],
  ["", "GEOADD k 13.361389 38.115556 p", ["ZADD k 3479099956230698 p"]],
  ["GEOADD k 1 1 p; SET d v", "GEORADIUSBYMEMBER k p 1 m STOREDIST d", ["DEL d", "ZADD d 0 p"]],
  ["", "XADD s MAXLEN ~ 5 * a 1", ["XADD s 1000000-0 a 1"]],
  ["XADD s 1 a 1", "XADD s MINID 2 * a 2", ["XADD s MAXLEN = 1 1000000-0 a 2"]],
  ["XADD s 1 a 1", "XTRIM s MAXLEN ~ 0 LIMIT 5", ["XTRIM s MAXLEN = 0"]],
  [GROUP, "XREADGROUP GROUP g ann STREAMS s >", [NEW_CONSUMER, claimed("ann", 1), POSITION]],
  [GROUP, "XREADGROUP GROUP g ann NOACK STREAMS s >", [NEW_CONSUMER, "XGROUP SETID s g 1-0", POSITION]],
  [PENDING, "XREADGROUP GROUP g ann STREAMS s 0", [claimed("ann", 2)]],
  ["SET k v", "SET k w IFEQ v PX 5", ["SET k w PXAT 1000005"]],
  ["SET k v", "DELEX k IFNE w", ["DEL k"]],
  ["SET k v", "DELIFEQ k v", ["DEL k"]],
  ["", "MSETEX 2 a 1 b 2 NX EX 5", ["SET a 1 PXAT 1005000", "SET b 2 PXAT 1005000"]],
  ["SET k 4", "INCREX k BYINT 9 UBOUND 7 SATURATE", ["SET k 7 KEEPTTL"]],
  ["MSET a c b f", "BITOP ANDOR d a b", ["SET d b"]],
  ["ZADD z 7 a", "ZUNIONSTORE d 2 z z AGGREGATE COUNT", ["ZADD d 2 a"]],
  [PENDING, "XACKDEL s g IDS 1 1-0", ["XACK s g 1-0", "XDEL s 1-0"]],
  [PENDING, "XTRIM s DELREF MAXLEN 0", ["XACK s g 1-0", "XTRIM s MAXLEN = 0"]],
  [`${PENDING}; XACK s g 1`, "XTRIM s ACKED MAXLEN 0", ["XTRIM s MAXLEN = 0"]],
  ["", "XADD s IDMP p m * a 1", ["XADD s 1000000-0 a 1", "XIDMPRECORD s p m 1000000-0"]],
  ["XADD s IDMP p m * a 1", "XADD s IDMP p m * a 2", ["XIDMPRECORD s p m 1000000-0", "XADD s IDMP p m *  "]],
  ["XADD s IDMP p m * a 1; XTRIM s MAXLEN 0", "XADD s IDMP p m * a 2", []],
  [PENDING, "XAUTOCLAIM s g bo 0 -", ["XGROUP CREATECONSUMER s g bo", claimed("bo", 2)]],
  [`${PENDING}; XDEL s 1`, "XCLAIM s g ann 0 1", ["XACK s g 1-0"]],
])("after '%s', %s is logged as %j", (setUp, command, logged) => {
  const { call, takeLog } = testEngine();
  for (const each of setUp.split("; ").filter(Boolean)) call(...each.split(" "));
  takeLog();
  expect(call(...command.split(" "))?.error).toBeUndefined();
  expect(takeLog().filter((line) => !["SELECT 0", "MULTI", "EXEC"].includes(line))).toEqual(logged);
});
