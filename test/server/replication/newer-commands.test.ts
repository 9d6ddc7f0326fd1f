import { expect, test } from "vitest";
import { dumpPayloadOf } from "../../../src/rdb/codec/payload.js";
import { NewerCommands } from "../../../src/server/replication/newer-commands.js";
import { commandLimitOf, snapshotVersionFor } from "../../../src/server/replication/replica-limits.js";
import { encode } from "../../support/server.js";

const KINDS = ["unknown", "redis 8", "valkey 8", "valkey 9", "ebbdb"];
const restoreOf = (version) => [
  "RESTORE",
  "k",
  0,
  dumpPayloadOf([{ type: "string", value: "v" }], version).toString("latin1"),
];

test.each([
  ["SET k IFEQ PXAT 1", []],
  ["XADD s MINID = 1-1 2-1 IDMP ACKED", []],
  ["hpexpireat h 1 FIELDS 1 f", ["unknown", "valkey 8"]],
  ["ZUNIONSTORE out 2 AGGREGATE COUNT AGGREGATE MAX", []],
  ["ZINTERSTORE out 2 a b WEIGHTS 1 2 aggregate count", ["unknown", "valkey 8", "valkey 9"]],
  ["GEOSEARCHSTORE out in FROMMEMBER BYPOLYGON BYRADIUS 1 km", []],
  ["GEOSEARCHSTORE out in ASC BYPOLYGON 3 0 0 2 0 1 2", ["unknown", "redis 8", "valkey 8"]],
  ["SET k v ifeq old", ["unknown", "valkey 8"]],
  ["XADD s MINID = 1-1 DELREF 2-1 a 1", ["unknown", "valkey 8", "valkey 9"]],
  ["ARSET a 0 v", ["unknown", "valkey 8", "valkey 9"]],
  [restoreOf(10), []],
  [restoreOf(12), ["unknown", "valkey 8", "valkey 9"]],
  [restoreOf(80), ["unknown", "redis 8", "valkey 8"]],
])("command %# is kept from %j", (command, kinds) => {
  const first = encode(...(Array.isArray(command) ? command : command.split(" ")));
  const stream = Buffer.from(first + encode("PING"), "latin1");
  const commands = new NewerCommands();
  commands.scan(stream.subarray(0, 9), 9);
  commands.scan(stream.subarray(9), stream.length);
  const keptFrom = (offset) => KINDS.filter((kind) => commands.unknownTo(commandLimitOf(kind, 0), offset));
  expect([keptFrom(0), keptFrom(first.length)]).toEqual([kinds, []]);
});

test.each([
  [9, [9, 11, 11, 11, 11]],
  [12, [12, 12, undefined, 80, 12]],
  [80, [12, 12, undefined, 80, 80]],
  [14, [14, 14, undefined, undefined, 14]],
])("data that needs version %i is sent as %j", (lowest, versions) => {
  expect(KINDS.map((kind) => snapshotVersionFor(kind, lowest))).toEqual(versions);
});
