import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { open } from "../../../src/entries/index.js";
import { projectRoot, tempDir } from "../../support/environment.js";
import { noRedis, startRedis } from "../../support/redis.js";

const documentOf = (items) =>
  JSON.stringify(
    Array.from({ length: items }, (_, id) => ({ id, name: `é ${id}`, status: "active", tags: ["a", "b"] })),
  );

test("a value is compressed only above the threshold, and only where that saves space", async () => {
  await using plain = await open();
  await using packed = await open({ compression: true, compressionThreshold: "1kb" });
  const shareOf = (value) => {
    for (const cache of [plain, packed]) cache.set("k", value);
    return packed.call("MEMORY", "USAGE", "k") / plain.call("MEMORY", "USAGE", "k");
  };
  expect(shareOf(documentOf(100))).toBeLessThan(0.4);
  expect(shareOf("a".repeat(1023))).toBe(1);
  expect(shareOf(randomBytes(5000))).toBe(1);
  packed.call("CONFIG", "SET", "compression-threshold", "100");
  expect(shareOf("a".repeat(1023))).toBeLessThan(0.2);
});

test.each([
  ["in its entry", documentOf(50)],
  ["in a block", documentOf(4000)],
  ["a number", `1.${"0".repeat(600)}`],
])("no command can tell that a value is compressed: %s", async (_, value) => {
  await using plain = await open();
  await using packed = await open({ compression: true });
  const commands = `GET k|STRLEN k|GETRANGE k 5 -5|APPEND k x|SETRANGE k 3 x|SETBIT k 9 1|GETBIT k 9|BITCOUNT k|BITPOS k 0
    BITFIELD k INCRBY u8 8 1|BITFIELD_RO k GET u8 8|BITOP NOT other k|GETSET k x|GETDEL k|GETEX k PERSIST|MGET k|DUMP k
    COPY k other|RENAME k other|INCRBYFLOAT k 1|INCR k|OBJECT ENCODING k|PFCOUNT k|SET k x GET|LCS k missing`;
  for (const command of commands.split(/\s*[|\n]\s*/)) {
    const [expected, actual] = [plain, packed].map((cache) => {
      cache.call("FLUSHALL");
      cache.set("k", value);
      let reply;
      try {
        reply = cache.callBuffer(...command.split(" "));
      } catch (error) {
        reply = error.message;
      }
      return [reply, ...cache.callBuffer("MGET", "k", "other")]
        .flat()
        .map((part) => (Buffer.isBuffer(part) ? part.toString("latin1") : part));
    });
    expect(actual, command).toEqual(expected);
  }
});

test.skipIf(noRedis).each(["yes", "no"])("Redis reads the files, with appendonly %s", async (appendonly) => {
  const dir = tempDir();
  const cache = await open({ dir, compression: true, appendonly });
  cache.set("large", documentOf(4000));
  if (appendonly === "yes") await cache.rewrite();
  cache.set("small", documentOf(50));
  await cache.close();
  const redis = await startRedis({ dir, appendonly });
  const values = (await redis.call("MGET", "large", "small")).map((bytes) => Buffer.from(bytes, "latin1").toString());
  expect(values).toEqual([documentOf(4000), documentOf(50)]);
});

test("the native module is loaded only when compression is asked for", () => {
  const script = `
    const { open } = require("./dist/cjs/entries/index.js");
    const isLoaded = () => Object.keys(require.cache).some((path) => path.includes("lz4-napi"));
    open().then(isLoaded).then((before) => open({ compression: true }).then(() => console.log(before + " " + isLoaded())));`;
  expect(execFileSync(process.execPath, ["-e", script], { cwd: projectRoot }).toString()).toBe("false true\n");
});

test("a long loop of writes goes on with plain values, and the next turn compresses again", async () => {
  await using cache = await open({ compression: true });
  const value = randomBytes(250_000).toString("hex").padEnd(1_000_000);
  const isCompressed = (key) => cache.call("MEMORY", "USAGE", key) < 700_000;
  for (let i = 0; i < 20; i++) cache.set(`${i}`, value);
  expect([isCompressed("0"), isCompressed("19"), cache.get("19") === value]).toEqual([true, false, true]);
  await setImmediate();
  cache.set("later", value);
  expect(isCompressed("later")).toBe(true);
});
