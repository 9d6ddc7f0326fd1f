import { execFileSync } from "node:child_process";
import { copyFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test, vi } from "vitest";
import { readContents } from "../../../src/cli/input/contents.js";
import { withSource } from "../../../src/cli/input/source.js";
import { open } from "../../../src/entries/index.js";
import { ebbdb } from "../../support/cli.js";
import { tempDir } from "../../support/environment.js";
import { aofOf, dataDirOf, fileOf, jsonLinesOf, parseLines, rdbOf, stringKey, valuesIn } from "../samples.js";

const base = await rdbOf([stringKey("n", "40")], { "aof-base": "1" });

test("a file is known by its content, whatever its name and compression", async () => {
  const contents = {
    rdb: await rdbOf([stringKey("n", "41")]),
    aof: aofOf("# a comment", "SET n 41"),
    preamble: Buffer.concat([base, aofOf("INCR n")]),
    jsonl: jsonLinesOf([stringKey("n", "41")]),
  };
  for (const [kind, bytes] of Object.entries(contents)) {
    expect(await valuesIn(fileOf("data", bytes)), kind).toEqual({ n: "41" });
    expect(await valuesIn(fileOf("data.jsonl", gzipSync(bytes))), kind).toEqual({ n: "41" });
  }
});

test("a log is found from its data directory, its folder or its manifest, under any name", async () => {
  const dir = dataDirOf(base, aofOf("INCR n"), aofOf("INCR n"));
  const folder = join(dir, "appendonlydir");
  copyFileSync(join(folder, "appendonly.aof.manifest"), join(folder, "copy"));
  for (const path of [dir, folder, join(folder, "appendonly.aof.manifest"), join(folder, "copy")]) {
    expect(await valuesIn(path), path).toEqual({ n: "42" });
  }
  renameSync(folder, join(dir, "aof-6379"));
  expect(await valuesIn(dir)).toEqual({ n: "42" });
});

test("standard input may be compressed, and may be a log with a preamble", () => {
  const input = gzipSync(Buffer.concat([base, aofOf("INCR n")]));
  expect(parseLines(ebbdb(["dump", "-"], { input }).out)).toEqual([stringKey("n", "41")]);
});

test("what cannot be read is named", async () => {
  const dir = tempDir();
  await expect(valuesIn(dir)).rejects.toThrow(/holds no RDB and no AOF/);
  fileOf("monday.rdb", base, dir);
  expect(await valuesIn(dir)).toEqual({ n: "40" });
  fileOf("tuesday.aof", aofOf("SET a 1"), dir);
  await expect(valuesIn(dir)).rejects.toThrow(/several.*monday.rdb, tuesday.aof/);
  await expect(valuesIn(fileOf("x", "hello"))).rejects.toThrow(/not an RDB.*starts with "hello"/);
  await expect(valuesIn(fileOf("x.rdb", Buffer.from("28b52ffd00", "hex")))).rejects.toThrow(/zstd -dc/);
  const hidden = gzipSync(Buffer.concat([await rdbOf([]), aofOf("SET a 1")]));
  await expect(valuesIn(fileOf("x.gz", hidden))).rejects.toThrow(/commands after its RDB/);
});

test.skipIf(process.platform === "win32")(
  "a tar is called one, whatever its first file is named or holds",
  async () => {
    const dir = tempDir();
    for (const name of ["REDIS0009.rdb", "appendonly.aof.manifest", "{a}"]) {
      fileOf(name, "file a seq 1 type i\n", dir);
      const tar = execFileSync("tar", ["cf", "-", name], { cwd: dir });
      await expect(valuesIn(fileOf("x.tgz", gzipSync(tar))), name).rejects.toThrow(/is a tar archive/);
    }
  },
);

test("of a dump and a log, the one that open() would load is read", async () => {
  const dir = tempDir();
  const logged = await open({ dir });
  logged.set("k", "saved");
  await logged.save();
  logged.set("k", "logged");
  await logged.close();
  expect(await valuesIn(dir)).toEqual({ k: "logged" });
  const unlogged = await open({ dir, appendonly: false });
  unlogged.set("k", "saved later");
  await unlogged.close();
  expect(ebbdb(["dump", dir])).toMatchObject({
    out: expect.stringMatching(/saved later/),
    err: expect.stringMatching(/newer/),
  });
  const asOf = ["--as-of", "2100-01-01"];
  expect(ebbdb(["dump", dir, ...asOf]).out, "a time asks for the log").toMatch(/logged/);
  expect(ebbdb(["convert", dir, "-", "--format", "jsonl", ...asOf]).out).toMatch(/logged/);
});

test("a rewrite after opening does not disturb the reading", async () => {
  const dir = tempDir();
  const cache = await open({ dir });
  onTestFinished(() => cache.close());
  cache.set("k", "before");
  await cache.flush();
  await withSource(dir, async (source) => {
    cache.set("k", "after");
    await cache.rewrite();
    const values = [];
    for await (const batch of readContents(source)) values.push(...batch.filter(({ kind }) => kind === "key"));
    expect(values).toMatchObject([{ key: "k", value: "before" }]);
  });
});

test("a cache that writes and rewrites without pause is always read as a prefix of its history", async () => {
  const dir = tempDir();
  const cache = await open({ dir, appendfsync: "no" });
  const remarks = vi.spyOn(process.stderr, "write");
  onTestFinished(() => remarks.mockRestore());
  let flushed = 0;
  let rewrites = 0;
  const writing = (async () => {
    for (; rewrites < 40; rewrites++) {
      const rewriting = cache.rewrite();
      const count = cache.transaction(() => cache.incr("a") && cache.incr("b"));
      await cache.flush();
      flushed = count;
      await rewriting;
    }
    await cache.close();
  })();
  while (rewrites < 40) {
    const atLeast = flushed;
    const { a = 0, b = 0 } = await valuesIn(dir);
    expect(a).toBe(b);
    expect(Number(a)).toBeGreaterThanOrEqual(atLeast);
  }
  await writing;
  expect(remarks).not.toHaveBeenCalled();
});
