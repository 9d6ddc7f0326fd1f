import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { open } from "../../src/entries/index.js";
import { DUMP, incrPath, Machine, openForTest, stringsOf } from "../support/disk.js";
import { tempDir } from "../support/environment.js";

const READ_ONLY = { readOnly: true, onWarning: () => {} };

test("it loads what open() would, makes no change on the disk, and refuses writes", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "1") && cache.set("brief", "1", { ttlMs: 10 }));
  machine.write(incrPath(), `${machine.read(incrPath())}*3\r\n$3\r\nSE`);
  machine.write(DUMP, "<html>");
  const { operationCount } = machine.disk;
  const cache = await machine.open(READ_ONLY);
  machine.clock.advanceMs(2000);
  expect(stringsOf(cache)).toEqual({ a: "1" });
  expect(cache.recovery).toMatchObject({ tornTail: { removedBytes: 10, sideFile: undefined }, setAside: [] });
  expect(() => cache.set("b", "2")).toThrow(expect.objectContaining({ code: "READONLY" }));
  for (const refused of [cache.save(), cache.rewrite(), cache.backup("cache")]) {
    await expect(refused).rejects.toMatchObject({ code: "READONLY" });
  }
  await cache.close();
  expect(machine.disk.operationCount).toBe(operationCount);
});

test("a missing directory is empty, with a warning, and is not made", async () => {
  const dir = join(tempDir(), "missing");
  const cache = await openForTest({ dir, ...READ_ONLY });
  expect([cache.dbsize(), cache.recovery.warnings, existsSync(dir)]).toEqual([
    0,
    [expect.stringContaining(dir)],
    false,
  ]);
});

test("beside a cache that writes and rewrites, it gets every write made before it began", async () => {
  const dir = tempDir();
  const owner = await openForTest({ dir });
  let isDone = false;
  const working = (async () => {
    while (!isDone) await Promise.all([owner.rewrite(), owner.incr("n"), owner.save(), owner.incr("n")]);
  })();
  for (let look = 0; look < 40; look++) {
    const least = Number(owner.get("n"));
    const cache = await open({ dir, ...READ_ONLY });
    expect(Number(cache.get("n"))).toBeGreaterThanOrEqual(least);
    expect(cache.recovery.warnings).toEqual([]);
    await cache.close();
  }
  isDone = true;
  await working;
});
