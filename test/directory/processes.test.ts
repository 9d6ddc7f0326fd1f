import { once } from "node:events";
import { chownSync, readdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { buildWriter, killWriters } from "../../scripts/soak/kills.js";
import { open } from "../../src/entries/index.js";
import { openForTest, stringsOf } from "../support/disk.js";
import { tempDir } from "../support/environment.js";
import { runWithCache, spawnWithCache } from "../support/process.js";

describe("one writer", () => {
  test("a second open() in this process fails and names the owner, by any path", async () => {
    const dir = tempDir();
    const link = join(tempDir(), "link");
    symlinkSync(dir, link);
    const first = await openForTest({ dir });
    for (const path of [dir, link]) {
      await expect(open({ dir: path })).rejects.toMatchObject({
        code: "LOCKED",
        message: expect.stringContaining(`pid ${process.pid} `),
      });
    }
    await first.close();
    await openForTest({ dir });
  });

  test("so does one against another process, and after kill -9 there is no wait", async () => {
    const dir = tempDir();
    const child = spawnWithCache({ dir }, 'console.log("open"); process.stdin.resume();');
    await once(child.stdout, "data");
    await expect(open({ dir })).rejects.toMatchObject({
      code: "LOCKED",
      owner: expect.stringContaining(`pid ${child.pid} `),
    });
    child.kill("SIGKILL");
    await once(child, "close");
    await openForTest({ dir });
  });
});

test("a closed directory holds exactly Redis's layout, private to its owner", async () => {
  const dir = join(tempDir(), "new/nested");
  const cache = await open({ dir });
  await Promise.all([cache.save(), cache.rewrite(), cache.close()]);
  const modes = readdirSync(dir, { recursive: true }).map((name) => [
    name,
    (statSync(join(dir, name)).mode & 0o777).toString(8),
  ]);
  expect(Object.fromEntries(modes)).toEqual({
    appendonlydir: "700",
    "appendonlydir/appendonly.aof.2.base.rdb": "600",
    "appendonlydir/appendonly.aof.2.incr.aof": "600",
    "appendonlydir/appendonly.aof.manifest": "600",
    "dump.rdb": "600",
  });
});

test("a dir that is a file gets a typed error", async () => {
  const dir = join(tempDir(), "file");
  writeFileSync(dir, "");
  await expect(open({ dir })).rejects.toMatchObject({ code: "DISK_FAILED", message: expect.stringContaining(dir) });
});

test.each([
  ["a natural exit, which no timer delays", 'cache.set("b", "2");', 0],
  ["process.exit()", 'cache.set("b", "2"); process.exit(3);', 3],
  ["a write in a later exit listener", 'process.on("exit", () => cache.set("b", "2")); process.exit(0);', 0],
  [
    "process.exit() during a rewrite",
    'cache.rewrite(); await new Promise(setImmediate); cache.set("b", "2"); process.exit(0);',
    0,
  ],
])("nothing is lost by %s", async (_, script, code) => {
  const dir = tempDir();
  const ending = await runWithCache({ dir, save: "3600 1" }, `cache.set("a", "1", { ttlMs: 3_600_000 }); ${script}`);
  expect(ending).toEqual({ code, signal: null });
  expect(stringsOf(await openForTest({ dir }))).toEqual({ a: "1", b: "2" });
});

test("writers killed at random moments lose nothing that they acknowledged", async () => {
  const writer = await buildWriter(tempDir());
  expect(await killWriters(writer, tempDir(), 1, 8)).toBeGreaterThan(0);
});

test.skipIf(process.getuid?.() !== 0)("all that root creates in another user's directory is that user's", async () => {
  const top = tempDir();
  chownSync(top, 65534, 65534);
  const cache = await openForTest({ dir: join(top, "new/data"), maxmemoryPolicy: "allkeys-lru" });
  await Promise.all([cache.rewrite(), cache.save(), cache.backup(join(top, "backup"))]);
  const names = readdirSync(top, { recursive: true });
  expect(names).toEqual(expect.arrayContaining(["new/data/ebbdb.lock", "new/data/ebbdb.usage", "backup/dump.rdb"]));
  expect(names.filter((name) => statSync(join(top, name)).uid !== 65534)).toEqual([]);
});
