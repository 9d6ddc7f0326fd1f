import { onTestFinished } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { open } from "../../src/entries/index.js";
import { ManualClock, SimulatedDisk } from "../../src/entries/testing.js";
import { readRdbRecords } from "../../src/rdb/codec/record-reader.js";
import { RdbSnapshot } from "../../src/rdb/snapshot-writer.js";
import { testEngine } from "./engine.js";

export const FOLDER = "cache/appendonlydir";
export const MANIFEST = `${FOLDER}/appendonly.aof.manifest`;
export const DUMP = "cache/dump.rdb";
export const incrPath = (seq = 1) => `${FOLDER}/appendonly.aof.${seq}.incr.aof`;
export const basePath = (seq = 1) => `${FOLDER}/appendonly.aof.${seq}.base.rdb`;

/** Commands in RESP, each given as words with spaces between. */
export const resp = (...commands) =>
  commands
    .map((command) => command.split(" "))
    .map((args) => `*${args.length}\r\n${args.map((arg) => `$${arg.length}\r\n${arg}\r\n`).join("")}`)
    .join("");

/** Opens a cache that is closed, whatever state it is in, when the current test ends. */
export async function openForTest(options) {
  const cache = await open(options);
  onTestFinished(() => cache.close().catch(() => {}));
  return cache;
}

/** The string keys of the selected database, with their values. */
export const stringsOf = (cache) => Object.fromEntries(cache.keys().map((key) => [key, cache.get(key)]));

/** A cache as a source for `expectSameContents`. */
export const asSource = (cache) => {
  const plain = (reply) =>
    Array.isArray(reply) ? reply.map(plain) : Buffer.isBuffer(reply) ? reply.toString("latin1") : reply;
  return {
    call(name, ...args) {
      try {
        return plain(cache.callBuffer(name, ...args.map((arg) => Buffer.from(String(arg), "latin1"))));
      } catch (error) {
        return { error: error.message };
      }
    },
  };
};

/** A dump as Redis would write it, with nothing about a log. */
export async function unmarkedDump(key, savedAtMs) {
  const { engine, call } = testEngine();
  if (key !== undefined) call("SET", key, "1");
  const aux = savedAtMs === undefined ? {} : { ctime: String(savedAtMs / 1000) };
  const texts = [];
  await new RdbSnapshot(engine, { aux }).writeTo((chunk) => void texts.push(chunk.toString("latin1")));
  return texts.join("");
}

export async function turnsUntil(condition) {
  while (!condition()) await nextTurn();
}

/** A simulated disk and a manual clock that outlive the caches opened on them, in the directory "cache". */
export class Machine {
  clock = new ManualClock(1_000_000);

  constructor(diskOptions = {}) {
    this.disk = new SimulatedDisk(diskOptions);
  }

  open(options = {}) {
    return openForTest({ dir: "cache", fileSystem: this.disk, now: this.clock.now, ...options });
  }

  /** Opens a cache, runs `work`, and closes it. */
  async run(work, options = {}) {
    const cache = await this.open(options);
    const result = await work(cache);
    await cache.close();
    return result;
  }

  reboot(options) {
    this.disk = this.disk.reboot(options);
  }

  kill() {
    this.disk = this.disk.killProcess();
  }

  read(path) {
    return this.disk.readFile(path).toString("latin1");
  }

  write(path, text) {
    this.disk.writeFile(path, Buffer.from(text, "latin1"));
  }

  flipBit(path, offsetBytes, bit = 0) {
    const bytes = this.disk.readFile(path);
    bytes[offsetBytes] ^= 1 << bit;
    this.disk.writeFile(path, bytes);
  }

  /** Every file under a directory, by its path. */
  files(dir = "cache") {
    const entries = this.disk.list(dir).map((name) => `${dir}/${name}`);
    return Object.assign(
      {},
      ...entries.map((path) => (path === FOLDER ? this.files(path) : { [path]: this.read(path) })),
    );
  }

  /** The commands of an incr file whose values hold no line ends, one line each, without SELECT. */
  commandsIn(path) {
    const commands = this.read(path)
      .replace(/^[#$].*\r\n/gm, "")
      .split(/^\*\d+\r\n/m);
    return commands.map((text) => text.trim().replaceAll("\r\n", " ")).filter((text) => text && !/^SELECT/.test(text));
  }

  async keysIn(rdbPath) {
    const keys = [];
    for await (const records of readRdbRecords([this.disk.readFile(rdbPath)], { file: rdbPath })) {
      for (const record of records) if (record.kind === "key") keys.push(record.key);
    }
    return keys.sort();
  }
}
