/** Jest runs this in a realm of its own, and under jsdom without several of Node's globals. */
const { mkdtempSync, readFileSync } = require("node:fs");
const { join } = require("node:path");
const { pathToFileURL } = require("node:url");

const ENTRY_POINTS = Object.keys(require("ebbdb/package.json").exports).filter((path) => path !== "./express-session");

async function count(items) {
  let total = 0;
  for await (const _ of items) total++;
  return total;
}

test.each(ENTRY_POINTS)("%s loads", (path) => {
  expect(Object.keys(require(`ebbdb${path.slice(1)}`))).not.toEqual([]);
});

test("a cache takes this realm's bytes and Node's, locks, and its files can be read", async () => {
  const { open } = require("ebbdb");
  const { readAof } = require("ebbdb/aof");
  const { readRdb } = require("ebbdb/rdb");
  const dir = mkdtempSync("data-");
  const cache = await open({ dir, compression: true });
  cache.set(Uint8Array.of(97), Buffer.alloc(100_000, "b"));
  expect(cache.get("a")).toBe("b".repeat(100_000));
  await expect(open({ dir })).rejects.toMatchObject({ code: "LOCKED" });
  await cache.save();
  await cache.close();

  const dump = join(dir, "dump.rdb");
  for (const input of [dump, pathToFileURL(dump), readFileSync(dump), Uint8Array.from(readFileSync(dump))]) {
    expect(await count(readRdb(input))).toBe(1);
  }
  expect(await count(readAof(dir))).toBeGreaterThan(0);
  expect(await count(readAof(Buffer.from("*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n")))).toBe(1);
});
