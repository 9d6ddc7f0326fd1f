/** What a log may hold and replay does not run stops it by name. test/differential shows that all else is run. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ByteWriter } from "../../src/base/byte-writer.js";
import { replayAof } from "../../src/entries/testing.js";
import { writeCommand } from "../../src/resp/writer.js";
import { tempDir } from "../support/environment.js";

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

test("SCRIPT LOAD and SCRIPT FLUSH are no failures", async () => {
  const log = [["SCRIPT", "LOAD", "return 1"], ["MULTI"], ["script", "flush"], ["SET", "a", "1"], ["EXEC"]];
  const { keys, skippedCommands, failedCommandCount } = await replay(log);
  expect([keys, skippedCommands, failedCommandCount]).toEqual([["a"], {}, 0]);
});
