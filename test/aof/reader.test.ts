import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { putHeader } from "../../src/aof/batch-header.js";
import { AofReader } from "../../src/aof/reader.js";
import { nextTurn } from "../../src/base/slices.js";
import { readAof } from "../../src/entries/aof.js";
import { incrPath, Machine, resp } from "../support/disk.js";
import { projectRoot } from "../support/environment.js";

function formatHeader(header, offsetBytes) {
  const line = Buffer.alloc(80);
  return line.toString("latin1", 0, putHeader(line, header, offsetBytes));
}

function read(text, chunkBytes = text.length) {
  const reader = new AofReader();
  const commands = [];
  const drain = () => {
    for (let item = reader.next(); item; item = reader.next())
      if (item === "command") commands.push(reader.resp.args().join(" "));
  };
  reader.beginFile("log");
  // One buffer serves every chunk, as it may for a caller.
  const chunk = Buffer.alloc(chunkBytes);
  for (let at = 0; at < text.length; at += chunkBytes) {
    reader.push(chunk.subarray(0, chunk.write(text.slice(at, at + chunkBytes), "latin1")));
    drain();
  }
  reader.endFile();
  drain();
  return { commands, ...reader.finish() };
}

/** An incr file with several batches, two databases, a transaction, and a value that imitates a header. */
async function ourLog() {
  const machine = new Machine();
  await machine.run(async (cache) => {
    cache.set("a", "1");
    cache.set("b", formatHeader({ batchCrc: 0, batchBytes: 0, syncedBytes: 9999 }, 0));
    await cache.flush();
    cache.set("c", "3");
    cache.transaction(() => [cache.incr("n"), cache.call("SELECT", 1), cache.incr("n")]);
    await nextTurn();
    machine.clock.advanceMs(1000);
    cache.set("d", "4");
    cache.del("d");
  });
  return machine.read(incrPath());
}

test("chunks of any size give the same commands", async () => {
  const log = await ourLog();
  const whole = read(log);
  expect(whole).toMatchObject({
    problem: undefined,
    unverifiedCommands: 0,
    files: [{ keptBytes: log.length, endsWithSyncLine: true }],
  });
  expect(whole.commands.slice(3)).toEqual([
    "SET c 3",
    "MULTI",
    "INCR n",
    "SELECT 1",
    "INCR n",
    "EXEC",
    "SET d 4",
    "DEL d",
  ]);
  for (const chunkBytes of [1, 2, 7, 64]) expect(read(log, chunkBytes)).toEqual(whole);
});

test("any flipped bit before the last marker is damage, and no wrong command comes out", async () => {
  const log = await ourLog();
  const { commands } = read(log);
  const missed = [];
  for (let at = 0; at < log.lastIndexOf("#CRC"); at++) {
    for (let bit = 0; bit < 8; bit++) {
      const found = read(log.slice(0, at) + String.fromCharCode(log.charCodeAt(at) ^ (1 << bit)) + log.slice(at + 1));
      const isPrefix = found.commands.every((command, i) => command === commands[i]);
      if (found.problem?.kind !== "damaged" || !isPrefix) missed.push({ at, bit, near: log.slice(at - 5, at + 5) });
    }
  }
  expect(missed).toEqual([]);
});

test("a cut at any byte is never damage, and what is kept reads clean", async () => {
  const log = await ourLog();
  for (let length = 0; length < log.length; length++) {
    for (const padding of ["", "\0".repeat(log.length - length)]) {
      const { problem, files, commands, brokenHeader } = read(log.slice(0, length) + padding, 50);
      expect([problem?.kind ?? "torn", brokenHeader], `cut at ${length}`).toEqual(["torn", undefined]);
      const kept = read(log.slice(0, files[0].keptBytes));
      const isOpen = commands.includes("MULTI") && !commands.includes("EXEC");
      expect([kept.problem, kept.commands]).toEqual([
        undefined,
        isOpen ? commands.slice(0, commands.indexOf("MULTI")) : commands,
      ]);
    }
  }
});

test("a hole inside a value of the last batch is torn, although whole commands follow the header", async () => {
  const machine = new Machine();
  const cache = await machine.open({ appendfsync: "no" });
  cache.transaction(() => [cache.set("a", "x".repeat(600)), cache.call("SELECT", 1), cache.set("b", "y".repeat(600))]);
  await nextTurn();
  const log = machine.read(incrPath());
  for (const holed of [
    log.replace("x".repeat(512), "\0".repeat(512)),
    log.replace("y".repeat(512), "\0".repeat(512)),
  ]) {
    const { problem, commands } = read(holed);
    expect([problem.kind, commands.join().includes("\0")]).toEqual(["torn", false]);
  }
});

test("files that were joined with cat are still verified, batch by batch", async () => {
  const joined = resp("SET first 1") + (await ourLog());
  expect(read(joined)).toMatchObject({ problem: undefined, brokenHeader: { offsetBytes: resp("SET first 1").length } });
  expect(read(joined.replace("$1\r\n3", "$1\r\n2")).problem.kind).toBe("damaged");
});

test("a bad batch that Redis has written behind is damage, so that Redis's writes are not cut off", async () => {
  const log = await ourLog();
  const unmarked = log.slice(0, log.lastIndexOf("#CRC")).replace("DEL\r\n$1\r\nd", "DEL\r\n$1\r\ne");
  expect(read(unmarked).problem.kind).toBe("torn");
  expect(read(unmarked + resp("SELECT 0", "SET r 1")).problem.kind).toBe("damaged");
});

test("comments of other kinds are passed over", () => {
  const found = read(`# a note, caf\xc3\xa9 *2\n${resp("SET a 1")}#\r\n`);
  expect(found).toMatchObject({ problem: undefined, commands: ["SET a 1"] });
});

describe("readAof", () => {
  const fixture = (name) => join(projectRoot, "fixtures", name);
  async function all(input, options) {
    const commands = [];
    for await (const command of readAof(input, options)) commands.push({ ...command, args: command.args.map(String) });
    return commands;
  }

  test("gives each command with its file, offset, time and database", async () => {
    const log = `${resp("SET a 1")}#TS:5\r\n${resp("SELECT 3", "DEL a")}`;
    expect((await all(Buffer.from(log))).at(-1)).toEqual({
      args: ["DEL", "a"],
      db: 3,
      timeMs: 5000,
      commandNumber: 3,
      file: "input",
      offsetBytes: log.indexOf(resp("DEL a")),
    });
  });

  test("takes a data directory, an AOF folder, a manifest or a file", async () => {
    const incr = fixture("appendonlydir/appendonly.aof.2.incr.aof");
    const expected = await all(incr);
    expect(expected.length).toBe(readFileSync(incr, "latin1").match(/^\*/gm).length);
    for (const path of ["", "appendonlydir", "appendonlydir/appendonly.aof.manifest"]) {
      expect(await all(fixture(path))).toEqual(expected);
    }
    await expect(all(fixture("nothing"))).rejects.toMatchObject({ code: "BAD_USAGE" });
  });

  test("reads on after an RDB preamble, in chunks of one byte", async () => {
    const bytes = Buffer.concat([readFileSync(fixture("packed.rdb")), Buffer.from(resp("SET a 1"))]);
    const found = await all([...bytes].map((byte) => Uint8Array.of(byte)));
    expect(found).toMatchObject([{ args: ["SET", "a", "1"], offsetBytes: bytes.length - resp("SET a 1").length }]);
  });

  test("throws at a torn tail unless told otherwise, and never gives an open transaction", async () => {
    const bytes = Buffer.from(resp("SET a 1", "MULTI", "SET b 2"));
    await expect(all(bytes)).rejects.toMatchObject({ code: "CORRUPT_FILE", problem: "a MULTI has no EXEC" });
    const tails = [];
    expect(await all(bytes, { onTornTail: (tail) => tails.push(tail) })).toHaveLength(1);
    expect(tails).toMatchObject([{ offsetBytes: resp("SET a 1").length }]);
  });
});

describe("a log that was edited", () => {
  /** Every outcome but a cut: the edit is refused, or all that follows it is read. */
  function expectNoCut(edited, what) {
    const { problem, commands } = read(edited);
    if (problem?.kind !== "damaged") expect(commands.at(-1), `${what}: ${JSON.stringify(edited)}`).toBe("DEL d");
  }

  test.each([1, 2, 7, 40, 150])("is never cut for %i bytes that went missing before its last line", async (count) => {
    const log = await ourLog();
    for (let at = 0; at + count < log.lastIndexOf("#TS"); at++) {
      expectNoCut(log.slice(0, at) + log.slice(at + count), `from byte ${at}`);
    }
  });

  test.each(["x", "\r\n", "\0\0\0\0", "9"])("is never cut for an added %j", async (text) => {
    const log = await ourLog();
    for (let at = 0; at < log.lastIndexOf("#CRC"); at++)
      expectNoCut(log.slice(0, at) + text + log.slice(at), `at ${at}`);
  });

  test("is damaged where its last command was deleted, and the header left", async () => {
    const edited = (await ourLog()).replace(resp("DEL d"), "");
    expect(read(edited).problem).toMatchObject({ kind: "damaged", isShort: false });
  });

  test("is damaged even if it was never synced, since no crash moves bytes", async () => {
    const machine = new Machine();
    const cache = await machine.open({ appendfsync: "no" });
    for (const key of ["first", "second", "third"]) await nextTurn(cache.set(key, "value"));
    expect(read(machine.read(incrPath()).replace("first", "frst")).problem.kind).toBe("damaged");
  });

  test("is not what a torn value looks like, even one that holds a longer log", async () => {
    const machine = new Machine();
    const inner = await ourLog();
    const cache = await machine.open({ appendfsync: "no" });
    await nextTurn(cache.set("copy", Buffer.from(inner.repeat(2), "latin1")));
    const log = machine.read(incrPath());
    for (let length = 0; length < log.length; length++) {
      expect(read(log.slice(0, length)).problem?.kind, `cut at ${length}`).not.toBe("damaged");
    }
  });
});

test("what Redis writes behind a header that was torn at any byte is read", async () => {
  const log = await ourLog();
  for (let length = log.lastIndexOf("#CRC") + 1; length < log.length; length++) {
    const { commands, problem } = read(`${log.slice(0, length)}#TS:1700000000\r\n${resp("SELECT 0", "SET theirs 1")}`);
    expect([problem, commands.at(-1)], `torn at ${length}`).toEqual([undefined, "SET theirs 1"]);
  }
});
