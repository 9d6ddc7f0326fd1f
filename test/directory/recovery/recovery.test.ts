import { describe, expect, test } from "vitest";
import { nextTurn } from "../../../src/base/slices.js";
import { basePath, DUMP, FOLDER, incrPath, MANIFEST, Machine, resp, stringsOf } from "../../support/disk.js";

const INCR = incrPath();
const SINGLE = "cache/appendonly.aof";

async function expectRefusal(machine, expected, options = {}) {
  const before = machine.files();
  await expect(machine.open(options)).rejects.toMatchObject({ code: "CORRUPT_FILE", ...expected });
  expect(machine.files(), "nothing changed").toEqual(before);
}

async function emptyRdb() {
  const machine = new Machine();
  await machine.run(() => {});
  return machine.read(basePath());
}

const LOGS = {
  async "our log"(machine) {
    await machine.run((cache) => cache.set("a", "1"));
    return INCR;
  },
  "Redis's log"(machine) {
    machine.write(MANIFEST, "file appendonly.aof.1.incr.aof seq 1 type i\n");
    machine.write(INCR, resp("SELECT 0", "SET a 1"));
    return INCR;
  },
  "a single old file"(machine) {
    machine.write(SINGLE, resp("SELECT 0", "SET a 1"));
    return SINGLE;
  },
  async "an RDB preamble and nothing else"(machine) {
    const other = new Machine();
    await other.run((cache) => cache.set("a", "1"), { appendonly: false });
    machine.write(SINGLE, other.read(DUMP));
    return SINGLE;
  },
};

const TAILS = {
  "half a command": resp("SET b 2").slice(0, -4),
  "half a comment line": "#TS:17",
  "half a header": "#CRC:0123",
  "an open MULTI": resp("MULTI", "SET b 2"),
  "half a command inside MULTI": resp("MULTI", "SET b 2", "SET c 3").slice(0, -4),
  "kilobytes of zeros": "\0".repeat(8192),
  "half a command, then zeros": resp("SET b 22222").slice(0, -4) + "\0".repeat(4096),
};

describe.each(Object.keys(LOGS))("a torn tail on %s", (kind) => {
  test.each(Object.keys(TAILS))("%s goes to a side file, and later writes survive", async (name) => {
    const machine = new Machine();
    const file = await LOGS[kind](machine);
    const whole = machine.read(file);
    machine.write(file, whole + TAILS[name]);
    await expectRefusal(
      machine,
      { file, nextStep: expect.stringContaining("aofLoadTruncated") },
      { aofLoadTruncated: false },
    );

    const cache = await machine.open({ appendfsync: "always" });
    cache.set("z", "9");
    const { tornTail, warnings } = cache.recovery;
    expect(tornTail).toMatchObject({ file, offsetBytes: whole.length, removedBytes: TAILS[name].length });
    expect(machine.read(tornTail.sideFile)).toBe(TAILS[name]);
    expect(warnings).toEqual([expect.stringContaining(tornTail.sideFile)]);
    machine.reboot();
    expect(stringsOf(await machine.open())).toEqual({ a: "1", z: "9" });
  });
});

test("a huge transaction is split into batches, and still comes back whole or not at all", async () => {
  const machine = new Machine();
  const large = "x".repeat(5 * 1024 * 1024);
  const write = async (cache) => {
    cache.set("a", "1");
    await cache.flush();
    cache.transaction(() => cache.set("b", large) && cache.set("c", large) && cache.set("d", "1"));
  };
  await machine.run(write, { compression: false });
  expect(await machine.run((cache) => cache.dbsize())).toBe(4);
  const text = machine.read(INCR);
  machine.write(INCR, text.slice(0, text.lastIndexOf("EXEC")));
  expect(text.slice(text.indexOf("MULTI"), text.indexOf("EXEC")).includes("#CRC")).toBe(true);
  for (const isFirstOpen of [true, false]) {
    const [keys, { warnings }] = await machine.run((cache) => [cache.keys(), cache.recovery]);
    expect([keys, warnings.length]).toEqual([["a"], Number(isFirstOpen)]);
  }
});

test("a second tear at the same byte keeps the first side file, and later starts name both", async () => {
  const machine = new Machine();
  await machine.run(() => {});
  const sideFiles = [];
  for (const tail of ["*1", "*2"]) {
    machine.write(INCR, machine.read(INCR) + tail);
    sideFiles.push(await machine.run((cache) => cache.recovery.tornTail.sideFile));
  }
  expect(sideFiles.map((path) => machine.read(path))).toEqual(["*1", "*2"]);
  expect(await machine.run((cache) => cache.recovery)).toMatchObject({ sideFiles, warnings: [] });
});

test("opening and closing without a write leaves the log as it is", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "1"));
  const before = machine.files();
  expect(await machine.run((cache) => cache.recovery)).toMatchObject({ source: "aof", commandCount: 2, warnings: [] });
  expect(machine.files()).toEqual(before);
});

describe("damage", () => {
  test.each(["always", "everysec"])(
    "a flipped bit in a synced value is refused, even after a kill (%s)",
    async (appendfsync) => {
      const machine = new Machine();
      const cache = await machine.open({ appendfsync });
      cache.set("price", "41.50");
      if (appendfsync !== "always") await cache.flush();
      machine.kill();
      const text = machine.read(INCR);
      machine.flipBit(INCR, text.indexOf("41.50"));
      const offsetBytes = text.lastIndexOf("#CRC", text.indexOf("41.50"));
      await expectRefusal(machine, {
        file: INCR,
        offsetBytes,
        message: expect.stringMatching(/checksum.*ebbdb repair/),
      });
    },
  );

  test("a flipped bit in a batch that was never synced is a torn tail, and is not served either", async () => {
    const machine = new Machine();
    const cache = await machine.open({ appendfsync: "no" });
    cache.set("price", "41.50");
    await nextTurn();
    machine.kill();
    machine.flipBit(INCR, machine.read(INCR).indexOf("41.50"));
    const recovered = await machine.open();
    expect([recovered.get("price"), recovered.recovery.tornTail.problem]).toEqual([
      undefined,
      expect.stringMatching(/checksum/),
    ]);
  });

  test("garbage in the middle of Redis's log is refused", async () => {
    const machine = new Machine();
    LOGS["Redis's log"](machine);
    const offsetBytes = machine.read(INCR).length;
    machine.write(INCR, `${machine.read(INCR)}garbage\r\n${resp("SET b 2")}`);
    await expectRefusal(machine, { file: INCR, offsetBytes });
  });

  test.each([
    ["lines do not end in CRLF", (text) => text.replaceAll("\r\n", "\n")],
    ["lines do not end in CRLF", (text) => text.replaceAll("\n", "\r\n")],
    ["byte-order mark", (text) => `\xef\xbb\xbf${text}`],
    ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le").toString("latin1")],
  ])("a log that was saved as text is refused: %s", async (cause, convert) => {
    for (const makeLog of [LOGS["our log"], LOGS["Redis's log"]]) {
      const machine = new Machine();
      await makeLog(machine);
      machine.write(INCR, convert(machine.read(INCR)));
      await expectRefusal(machine, { file: INCR, problem: expect.stringContaining(cause) });
    }
  });

  test("a single file that is no AOF at all is refused", async () => {
    const machine = new Machine();
    machine.write(SINGLE, `S${(await emptyRdb()).slice(1)}`);
    await expectRefusal(machine, { file: SINGLE, offsetBytes: 0 });
  });

  test.each([
    ["a dump", DUMP, false],
    ["a base", basePath(2), true],
  ])("a bad checksum in %s is refused", async (_, file, appendonly) => {
    const machine = new Machine();
    const write = (cache) => cache.set("price", "41.50") && appendonly && cache.rewrite();
    await machine.run(write, { appendonly });
    machine.flipBit(file, machine.read(file).indexOf("41.50"));
    await expectRefusal(machine, { file, message: expect.stringContaining("checksum") });
  });

  test.each([basePath(), INCR, MANIFEST])("a missing %s is refused", async (path) => {
    const machine = new Machine();
    await machine.run((cache) => cache.set("a", "1"));
    await machine.disk.remove(path);
    await expectRefusal(machine, {
      file: MANIFEST,
      message: expect.stringMatching(`${path.split("/").at(-1)}.*missing`),
    });
  });

  test.each([
    ["has lost its last line", (text) => text.replace(/.* type i\n/, "")],
    ["calls the only incr file history", (text) => text.replace("type i", "type h")],
    ["is empty", () => ""],
  ])("a manifest that %s is refused", async (_, spoil) => {
    const machine = new Machine();
    await machine.run((cache) => cache.set("a", "1"));
    machine.write(MANIFEST, spoil(machine.read(MANIFEST)));
    await expectRefusal(machine, { file: MANIFEST });
  });
});

describe("two incr files", () => {
  /** As a rewrite leaves them when its base fails. Nothing in the second is synced unless `isSynced`. */
  async function twoFiles(isSynced) {
    const machine = new Machine();
    const cache = await machine.open({ appendfsync: "no" });
    cache.set("a", "1");
    await nextTurn();
    const firstBatchesBytes = machine.read(INCR).length;
    cache.set("b", "2");
    const rewriting = cache.rewrite().catch(() => {});
    while (!machine.disk.list(FOLDER).some((name) => name.startsWith("temp") && name.includes("base")))
      await nextTurn();
    machine.disk.failNext("rename");
    cache.set("c", "3");
    await rewriting;
    await cache.flush();
    machine.kill();
    if (!isSynced) machine.write(incrPath(2), machine.read(incrPath(2)).replace(/(\$1\r\n3\r\n).*/s, "$1"));
    return { machine, firstBatchesBytes };
  }

  test("load in order", async () => {
    const { machine } = await twoFiles(true);
    expect(stringsOf(await machine.open())).toEqual({ a: "1", b: "2", c: "3" });
  });

  test("a hole between them, with nothing synced after it, takes the later file with it", async () => {
    const { machine, firstBatchesBytes } = await twoFiles(false);
    machine.write(INCR, machine.read(INCR).slice(0, firstBatchesBytes));
    const cache = await machine.open();
    expect(stringsOf(cache)).toEqual({ a: "1" });
    expect(machine.read(cache.recovery.tornTail.sideFile)).toContain(resp("SET c 3"));
  });

  test("a hole before synced data is damage", async () => {
    const { machine, firstBatchesBytes } = await twoFiles(true);
    machine.write(INCR, machine.read(INCR).slice(0, firstBatchesBytes));
    await expectRefusal(machine, { file: INCR, offsetBytes: firstBatchesBytes });
  });
});

describe("a single old file", () => {
  test("moves into the folder as the base, as in Redis", async () => {
    const machine = new Machine();
    LOGS["a single old file"](machine);
    await machine.run((cache) => cache.set("b", "2"));
    expect(Object.keys(machine.files())).toEqual([`${FOLDER}/appendonly.aof`, INCR, MANIFEST]);
    expect(stringsOf(await machine.open())).toEqual({ a: "1", b: "2" });
  });

  test("survives a power cut anywhere in that move", async () => {
    for (let cutAtOperation = 0, finished = false; !finished; cutAtOperation++) {
      for (let seed = 1; seed <= 4; seed++) {
        const machine = new Machine({ cutAtOperation, seed });
        LOGS["a single old file"](machine);
        await machine.open().catch(() => {});
        finished = !machine.disk.hasLostPower;
        machine.reboot();
        expect(await machine.run(stringsOf), `cut at ${cutAtOperation}`).toEqual({ a: "1" });
      }
    }
  });
});

describe("commands that we cannot run", () => {
  const before = resp("SET a 1", "SCRIPT LOAD return");
  const log = before + resp("BF.ADD f 0", "MULTI", "JSON.SET j $ 1", "SET b 2", "EXEC", "bf.add f 0");

  test("stop the load with their name and offset", async () => {
    const machine = new Machine();
    machine.write(SINGLE, log);
    const message = expect.stringMatching(/unknown command "BF.ADD".*aofSkipUnknownCommands/);
    await expectRefusal(machine, { code: "UNSUPPORTED_FILE", file: SINGLE, offsetBytes: before.length, message });
  });

  test("are skipped and counted when asked", async () => {
    const machine = new Machine();
    machine.write(SINGLE, log);
    const cache = await machine.open({ aofSkipUnknownCommands: true });
    expect(stringsOf(cache)).toEqual({ a: "1", b: "2" });
    expect(cache.recovery.skippedCommands).toEqual({ "BF.ADD": 2, "JSON.SET": 1 });
  });

  test("include the server's own, so that a file cannot change settings", async () => {
    const machine = new Machine();
    machine.write(SINGLE, resp("CONFIG SET appendfsync no"));
    await expectRefusal(machine, { code: "UNSUPPORTED_FILE", offsetBytes: 0 });
  });
});

test("commands that fail in replay are counted and reported, also inside a transaction", async () => {
  const machine = new Machine();
  const log = resp("SET a x", "INCR a", "MULTI", "SET b 2", "LPUSH a 1", "EXEC", "SET c 3 PXAT 0");
  machine.write(SINGLE, log);
  const cache = await machine.open();
  expect(stringsOf(cache)).toEqual({ a: "x", b: "2" });
  expect(cache.recovery.failedCommandCount).toBe(3);
  expect(cache.recovery.failedCommands).toMatchObject([
    { name: "INCR", commandNumber: 2, file: SINGLE, offsetBytes: log.indexOf(resp("INCR a")) },
    { name: "LPUSH", commandNumber: 5, message: expect.stringMatching(/^WRONGTYPE/) },
    { name: "SET", commandNumber: 7, message: expect.stringContaining("invalid expire time") },
  ]);
});

test.each([
  ["SELECT 20", "SET a twenty"],
  ["MULTI", "SELECT 20", "DEL a", "EXEC"],
  [...Array(101).fill("INCR a"), "SELECT 20"],
  ["MOVE a 20"],
  ["SWAPDB 0 20"],
])("a log from a Redis with more databases is refused, not mixed into ours: %s", async (...commands) => {
  const machine = new Machine();
  machine.write(SINGLE, resp("SET a zero", ...commands));
  await expectRefusal(machine, { code: "UNSUPPORTED_FILE", message: expect.stringContaining("beyond ebbdb's 16") });
});

test.each([
  ["cache/dump-6379.rdb", 1],
  ["cache/dump.rdb.lz4", 1],
  ["cache/appendonly.aof.1.incr.aof", 1],
  [`${FOLDER}/other.aof.manifest`, 1],
  ["cache/other-folder/appendonly.aof.manifest", 1],
  ["cache/temp-dump.rdb", 0],
  ["cache/notes.txt", 0],
])("an empty start beside %s gives %i warnings", async (path, count) => {
  const machine = new Machine();
  machine.write(path, "data");
  const { recovery } = await machine.open();
  expect(recovery.source).toBe("empty");
  expect(recovery.warnings).toEqual(Array(count).fill(expect.stringContaining(path)));
});
