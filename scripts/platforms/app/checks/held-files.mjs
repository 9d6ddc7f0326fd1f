/** Another program has our files open, which on Windows stops them from being replaced or removed. */
import assert from "node:assert/strict";
import { closeSync, openSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { open } from "ebbdb";
import { check, newDir, valuesIn, withCache } from "../harness.mjs";

/** libuv's UV_FS_O_EXLOCK: Windows then lets nobody else open, rename or remove the file, as a backup program may. */
const SHARE_NOTHING = 0x1000_0000;
const READERS = {
  "a reader": 0,
  ...(process.platform === "win32" && { "a reader that shares nothing": SHARE_NOTHING }),
};

/** Opens each file that it can, and returns the function that closes them. */
function holdFiles(dir, flags) {
  const descriptors = readdirSync(dir, { recursive: true }).flatMap((name) => {
    try {
      return /\.(rdb|aof|manifest)\b/.test(name) ? openSync(join(dir, name), flags) : [];
    } catch (error) {
      if (error.code === "EBUSY") return []; // The cache has it open.
      throw error;
    }
  });
  assert.notDeepEqual(descriptors, []);
  return () => descriptors.forEach((fd) => void closeSync(fd));
}

for (const [reader, flags] of Object.entries(READERS)) {
  for (const appendonly of [true, false]) {
    await check(`${reader} costs no write in a save, a rewrite or close(), appendonly ${appendonly}`, async () => {
      const options = { dir: newDir(), appendonly };
      const cache = await open(options);
      cache.set("a", "1");
      await cache.save();
      const letGo = holdFiles(options.dir, flags);
      const mayBeRefused = (error) => assert.deepEqual([process.platform, error.code], ["win32", "DISK_FAILED"]);
      cache.set("b", "2");
      await cache.save().catch(mayBeRefused);
      if (appendonly) await cache.rewrite().catch(mayBeRefused);
      cache.set("c", "3");
      await cache.close();
      if (flags === 0) assert.deepEqual(await valuesIn(options, "a", "b", "c"), ["1", "2", "3"], "while it reads");
      letGo();
      await withCache(options, (later) => later.call("APPEND", "c", "4"));
      assert.deepEqual(await valuesIn(options, "a", "b", "c"), ["1", "2", "34"]);
    });
  }
}

await check("a reader that also opens each new file costs no write", async () => {
  const options = { dir: newDir(), appendonly: false };
  const cache = await open(options);
  const letGos = [];
  for (const value of ["1", "2", "3"]) {
    cache.set("a", value);
    await cache.save();
    letGos.push(holdFiles(options.dir, 0));
  }
  cache.set("a", "last");
  await cache.close();
  for (const letGo of letGos) letGo();
  assert.deepEqual(await valuesIn(options, "a"), ["last"]);
});
