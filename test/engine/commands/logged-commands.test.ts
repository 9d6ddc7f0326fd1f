/** Every command that a Redis can write to its log is either run by replay, or stops it by name. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ByteWriter } from "../../../src/base/byte-writer.js";
import { writeCommand } from "../../../src/base/resp-writer.js";
import { replayAof } from "../../../src/testing/index.js";
import { tempDir } from "../../support/environment.js";

/** By the release that first logged them. A subcommand follows a colon. */
const LOGGED = {
  2.6: `SELECT MULTI EXEC SET SETNX MSET MSETNX GETSET APPEND SETRANGE SETBIT BITOP INCR DECR INCRBY DECRBY DEL RENAME
    RENAMENX MOVE PERSIST PEXPIREAT RESTORE SORT FLUSHDB FLUSHALL LPUSH RPUSH LPUSHX RPUSHX LINSERT LSET LREM LTRIM LPOP
    RPOP RPOPLPUSH SADD SREM SMOVE SINTERSTORE SUNIONSTORE SDIFFSTORE HSET HSETNX HMSET HDEL HINCRBY ZADD ZINCRBY ZREM
    ZREMRANGEBYSCORE ZREMRANGEBYRANK ZUNIONSTORE ZINTERSTORE`,
  2.8: "PFADD PFMERGE PFCOUNT PFDEBUG ZREMRANGEBYLEX",
  "3.0": "RESTORE-ASKING",
  3.2: "BITFIELD GEORADIUS GEORADIUSBYMEMBER",
  "4.0": "UNLINK SWAPDB",
  "5.0": `ZPOPMIN ZPOPMAX XADD XTRIM XDEL XACK XCLAIM XSETID XGROUP:CREATE XGROUP:SETID XGROUP:DESTROY
    XGROUP:DELCONSUMER`,
  6.2: "COPY LMOVE ZDIFFSTORE ZRANGESTORE GEOSEARCHSTORE XGROUP:CREATECONSUMER",
  "7.0": "FUNCTION:LOAD FUNCTION:DELETE FUNCTION:FLUSH FUNCTION:RESTORE",
  7.4: "HPEXPIREAT HPERSIST",
  "8.0": "HSETEX HGETEX HGETDEL",
};

const NOT_RUN = ["EVAL", "EVALSHA", "JSON.SET", "VADD"];

function encode(commands) {
  const out = new ByteWriter();
  for (const command of commands) writeCommand(out, command);
  return out.view();
}

async function replay(commands, options) {
  const path = join(tempDir(), "appendonly.aof");
  writeFileSync(path, encode(commands));
  const { cache, ...outcome } = await replayAof(path, options);
  const keys = cache.keys("*").sort();
  await cache.close();
  return { keys, ...outcome };
}

test.each(Object.entries(LOGGED).sort())("replay knows every command that came with Redis %s", async (_, names) => {
  // Without their arguments most of them fail. An unknown one would be skipped instead.
  const commands = names.split(/\s+/).map((name) => name.split(":"));
  const { skippedCommands, commandCount } = await replay(commands, { skipUnknownCommands: true });
  expect([skippedCommands, commandCount]).toEqual([{}, commands.length]);
});

test.each(NOT_RUN)(
  "%s stops a replay with its name and offset, unless it is to be skipped and counted",
  async (name) => {
    const before = [["SET", "a", "1"], ["MULTI"], ["SET", "b", "1"]];
    const log = [...before, [name, "x", "0"], ["EXEC"], [name.toLowerCase(), "x", "0"], ["SET", "c", "1"]];
    await expect(replay(log)).rejects.toMatchObject({
      code: "UNSUPPORTED_FILE",
      offsetBytes: encode(before).length,
      message: expect.stringContaining(name),
    });
    const skipping = await replay(log, { skipUnknownCommands: true });
    expect([skipping.keys, skipping.skippedCommands, skipping.failedCommandCount]).toEqual([
      ["a", "b", "c"],
      { [name]: 2 },
      0,
    ]);
  },
);

test("SCRIPT LOAD and SCRIPT FLUSH are passed over", async () => {
  const log = [["SCRIPT", "LOAD", "return 1"], ["MULTI"], ["script", "flush"], ["SET", "a", "1"], ["EXEC"]];
  const { keys, skippedCommands, failedCommandCount } = await replay(log);
  expect([keys, skippedCommands, failedCommandCount]).toEqual([["a"], {}, 0]);
});
