import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import Keyv from "keyv";
import { describe, expect, test } from "vitest";
import {
  EVERY_TYPE,
  LATER_WRITES,
  NAMESPACE_VALUES,
  RELEASE_FIXTURE_TIME_MS,
  SESSION,
  URL_CODEC,
} from "../../../fixtures/contents.js";
import { SessionStore } from "../../../src/entries/express-session.js";
import { KeyvStore } from "../../../src/entries/keyv.js";
import { ManualClock } from "../../../src/entries/testing.js";
import { expectSameContents } from "../../support/contents.js";
import { asSource, openForTest } from "../../support/disk.js";
import { projectRoot, tempDir } from "../../support/environment.js";

const FIXTURES = join(projectRoot, "fixtures");
const FORMATS = readdirSync(FIXTURES).filter((name) => name.startsWith("format-"));
const now = () => RELEASE_FIXTURE_TIME_MS;
const HISTORIES = ["log-and-dump", "killed", "backup", "dump-newer", "switched-on", "begun-from-redis"];
const cases = FORMATS.flatMap((format) =>
  HISTORIES.flatMap((name) => [true, false].map((appendonly) => [format, name, appendonly])),
);

function copyOf(format, name) {
  const dir = tempDir();
  cpSync(join(FIXTURES, format, name), dir, { recursive: true });
  return dir;
}

test.each(cases)("%s, %s, opens whole with appendonly %s, and goes on", async (format, name, appendonly) => {
  const dir = copyOf(format, name);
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

describe.each(FORMATS.filter((format) => format !== "format-1"))("an application's directory of %s", (format) => {
  const TAGGED = ["red", "red and blue", "green again", "ended in the base", "ended in the log"];

  async function openApplication(options) {
    const dir = copyOf(format, "application");
    const cache = await openForTest({ dir, now, ...options });
    return { dir, cache, users: cache.namespace("users:v2") };
  }

  test.each([true, false])("keeps every value, with appendonly %s", async (appendonly) => {
    const { cache, users } = await openApplication({ appendonly });
    expect(cache.recovery.warnings).toEqual([]);
    for (const [key, value] of Object.entries(NAMESPACE_VALUES)) expect(users.get(key)).toStrictEqual(value);
    expect(cache.namespace("links", { codec: URL_CODEC }).get("home").href).toBe("https://example.com/");
    expect(await new Keyv({ store: new KeyvStore(cache), namespace: "shop" }).get("1")).toEqual({ name: "Ada" });
    const carts = new Keyv({ store: new KeyvStore(cache), namespace: "shop::carts", useKeyPrefix: false });
    expect(await carts.get("1")).toEqual(["pen"]);
    const sessions = new SessionStore(cache);
    expect(await promisify(sessions.get).call(sessions, "abc")).toEqual(SESSION);
    expect(await promisify(sessions.length).call(sessions)).toBe(1);
  });

  test("keeps its tags, which still end entries, also beside new ones and across a restart", async () => {
    const { dir, cache, users } = await openApplication();
    expect(TAGGED.map((key) => users.get(key))).toEqual([1, 3, 4, undefined, undefined]);
    users.set("new", 6, { tags: ["red", "grey"] });
    expect([...TAGGED, "new"].map((key) => users.get(key))).toEqual([1, 3, 4, undefined, undefined, 6]);
    cache.invalidateTags("red");
    await cache.close();
    const again = (await openForTest({ dir, now })).namespace("users:v2");
    expect([...TAGGED, "new"].filter((key) => again.get(key) !== undefined)).toEqual(["green again"]);
  });

  test("keeps its entries fresh, then stale, for as long as they were to be", async () => {
    const clock = new ManualClock(RELEASE_FIXTURE_TIME_MS + 60_000);
    const { users } = await openApplication({ now: clock.now });
    expect(users.get("red and blue")).toBe(3);
    clock.advanceMs(1);
    expect(users.get("red and blue")).toBeUndefined();
    expect(await users.fetch("red and blue", () => "loaded")).toBe(3);
  });
});
