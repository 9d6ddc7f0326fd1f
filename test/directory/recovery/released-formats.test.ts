import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { EVERY_TYPE, LATER_WRITES, RELEASE_FIXTURE_TIME_MS } from "../../../fixtures/contents.js";
import { expectSameContents } from "../../support/contents.js";
import { asSource, openForTest } from "../../support/disk.js";
import { projectRoot, tempDir } from "../../support/environment.js";

const FORMAT_1 = join(projectRoot, "fixtures/format-1");
const now = () => RELEASE_FIXTURE_TIME_MS;
const cases = readdirSync(FORMAT_1).flatMap((name) => [true, false].map((appendonly) => [name, appendonly]));

test.each(cases)("format 1, %s, opens whole with appendonly %s, and goes on", async (name, appendonly) => {
  const dir = tempDir();
  cpSync(join(FORMAT_1, name), dir, { recursive: true });
  const expected = await openForTest({ now });
  for (const command of [...EVERY_TYPE, ...LATER_WRITES]) expected.call(...command);
  if (name === "begun-from-redis") {
    // Redis delivered the stream's entry by its own clock.
    const redisDir = tempDir();
    cpSync(join(projectRoot, "fixtures/plain.rdb"), join(redisDir, "dump.rdb"));
    const payload = (await openForTest({ dir: redisDir, now })).callBuffer("DUMP", "events");
    expected.call("RESTORE", "events", 0, payload, "REPLACE");
  }

  const cache = await openForTest({ dir, now, appendonly });
  expect([cache.get("int8"), cache.hget("user:1", "visits"), cache.dbsize()]).toEqual(["-6", "37", 15]);
  await expectSameContents(asSource(cache), asSource(expected));
  expect(cache.recovery.warnings).toEqual(name === "killed" ? [expect.stringContaining("torn tail")] : []);
  for (const each of [cache, expected]) each.set("later", "1");
  await cache.close();

  const again = await openForTest({ dir, now });
  await expectSameContents(asSource(again), asSource(expected));
  expect(again.recovery.warnings).toEqual([]);
});
