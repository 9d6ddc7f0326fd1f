import fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { seededRandom } from "../../src/base/random.js";
import { ChangeReader } from "../../src/sharing/changes.js";
import { Executor } from "../../src/sharing/executor.js";
import { tempDir } from "../support/environment.js";
import { eventually, ownFiles, share } from "./support.js";

function spyOn(object, name) {
  const spy = vi.spyOn(object, name);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

async function pair(options = {}, guestOptions = {}) {
  const dir = join(tempDir(), "data");
  const [owner, guest] = [await share(dir, options), await share(dir, guestOptions)];
  const submit = spyOn(Executor.prototype, "submit");
  /** What `work` gives, and how many round trips guests made for it. */
  const trips = async (work) => {
    submit.mockClear();
    return [await work(), submit.mock.calls.filter(([{ caller }]) => caller.isGuest).length];
  };
  const changesPath = () =>
    join(
      dir,
      ownFiles(dir).find((name) => name.endsWith(".changes")),
    );
  return { dir, owner, guest, trips, changesPath };
}

describe.each([true, false])("with appendonly %s", (appendonly) => {
  test("a string is read from the owner once, and a short write elsewhere updates the copy", async () => {
    const { owner, guest, trips } = await pair({ appendonly });
    await owner.set("a", "1");
    expect(await trips(() => guest.mget("a", "b"))).toEqual([["1", undefined], 1]);
    expect(await trips(() => guest.get("a"))).toEqual(["1", 0]);
    await owner.mset("a", "ż", "b", "3");
    expect(await trips(() => guest.mget("a", "b"))).toEqual([["ż", "3"], 0]);
    await owner.set("a", "x".repeat(5000));
    expect(await trips(async () => (await guest.get("a")).length)).toEqual([5000, 1]);
    expect(await trips(async () => (await guest.getBuffer("a")).length)).toEqual([5000, 0]);
  });

  test("whatever is written, a guest reads what the owner reads", async () => {
    const time = { ms: 1_000_000 };
    const now = () => time.ms;
    const { owner, guest } = await pair({ appendonly, now, maxKeys: 4, maxmemoryPolicy: "allkeys-lru" }, { now });
    const random = seededRandom(7);
    const any = (items) => items[Math.floor(random() * items.length)];
    const keys = ["a", "b", "c", "ebb:n:d"];
    const key = () => any(keys);
    const writes = [
      () => ["SET", key(), random()],
      () => ["SET", key(), "x".repeat(2000), "PX", 5],
      () => ["SET", `other${random()}`, 1],
      () => ["DEL", key()],
      () => ["APPEND", key(), "y"],
      () => ["SETBIT", key(), 3, 1],
      () => ["PEXPIRE", key(), 3],
      () => ["PERSIST", key()],
      () => ["GETEX", key(), "PX", 2],
      () => ["RENAME", key(), key()],
      () => ["COPY", key(), key(), "DB", any([0, 1]), "REPLACE"],
      () => ["MOVE", key(), any([0, 1])],
      () => ["LPUSH", key(), 1],
      () => ["LPOP", key()],
      () => ["SORT", key(), "STORE", key()],
      () => any([["FLUSHDB"], ["FLUSHALL"], ["SWAPDB", 0, 1], ["PING"], ["PING"]]),
    ];
    const outcome = (promise) => promise.catch(({ code }) => code);
    for (let step = 0; step < 1500; step++) {
      if (step % 100 === 99)
        await Promise.all([owner, guest].map((cache) => cache.call("SELECT", Math.floor(step / 100) % 2)));
      await outcome(any([owner, guest]).call(...any(writes)()));
      time.ms += any([0, 0, 1]);
      const read = key();
      expect(await outcome(guest.get(read)), `step ${step}`).toBe(await outcome(owner.get(read)));
    }
  });
});

test("a namespace's hit takes no round trip and its miss two, and an invalidation ends its copy", async () => {
  const { owner, guest, trips } = await pair();
  const users = guest.namespace("users");
  const fetch = (name) => trips(() => users.fetch(7, () => ({ name }), { tags: ["team"] }));
  expect(await fetch("Ada")).toEqual([{ name: "Ada" }, 2]);
  await fetch("unused");
  await owner.namespace("users").set(8, "other", { tags: ["team"] });
  expect(await fetch("unused")).toEqual([{ name: "Ada" }, 0]);
  await owner.invalidateTags("team");
  expect(await fetch("Grace")).toEqual([{ name: "Grace" }, 2]);
  await fetch("unused");
  expect((await Promise.all([guest.invalidateTags("team"), users.get(7)]))[1]).toBeUndefined();
});

test("a read sees the calls made before it, answered or not", async () => {
  const { guest } = await pair();
  await guest.set("a", "1");
  await guest.get("a");
  expect((await Promise.all([guest.set("a", "2"), guest.get("a")]))[1]).toBe("2");
  const inOther = [guest.call("SELECT", 1), guest.get("a"), guest.call("SELECT", 0)];
  expect([await inOther[1], await guest.get("a")]).toEqual([undefined, "2"]);
});

test("a reply that a change has overtaken is not kept", async () => {
  const { owner, guest } = await pair();
  await Promise.all([guest.set("a", "old"), guest.get("other")]);
  const { run } = Executor.prototype;
  const spy = spyOn(Executor.prototype, "run").mockImplementationOnce(function (batches) {
    run.call(this, batches);
    const caller = { isGuest: false, onReplies() {} };
    run.call(this, [{ caller, db: 0, requests: [{ op: 0, payload: ["SET", "a", "new"] }] }]);
    void guest.get("other"); // It reads the change, while the reply is still in the socket.
  });
  expect(await guest.get("a")).toBe("old");
  spy.mockRestore();
  expect([await guest.get("a"), await owner.get("a")]).toEqual(["new", "new"]);
});

test("copies outlast a rewrite and a new file of changes, and the old file goes", async () => {
  const { dir, owner, guest, trips, changesPath } = await pair();
  await guest.mget("a", "b");
  const first = changesPath();
  await owner.rewrite();
  for (let i = 0; changesPath() === first; i += 100) {
    for (let n = i; n < i + 100; n++) await owner.set("a", String(n).padEnd(1000));
    expect(await trips(() => guest.mget("a", "b"))).toEqual([[String(i + 99).padEnd(1000), undefined], 0]);
  }
  expect(ownFiles(dir).filter((name) => name.endsWith(".changes"))).toHaveLength(1);
});

test("a guest that is far behind reads little of what it missed", async () => {
  const { owner, guest, trips } = await pair();
  await guest.get("a");
  for (let i = 0; i < 2000; i++) await owner.set("a", String(i).padEnd(1000));
  const read = spyOn(fs, "readSync");
  expect(await trips(() => guest.get("a"))).toEqual(["1999".padEnd(1000), 1]);
  expect(read.mock.results.reduce((sum, { value }) => sum + value, 0)).toBeLessThan(200_000);
  expect((await trips(() => guest.get("a")))[1]).toBe(0);
});

test("a unit with more changes than a frame holds ends every copy", async () => {
  const { owner, guest } = await pair();
  const keys = Array.from({ length: 300 }, (_, i) => String(i).padEnd(500));
  await guest.mget(keys);
  await owner.mset(keys.flatMap((key) => [key, "1"]));
  expect(await guest.mget(keys)).toEqual(keys.map(() => "1"));
});

test("keys that no guest has read cost the file nothing", async () => {
  const { owner, guest, changesPath } = await pair();
  await guest.get("a");
  await owner.incr("n");
  expect(fs.statSync(changesPath()).size).toBe(1);
});

test.each([
  ["cut short", (path) => fs.truncateSync(path, 3)],
  ["emptied", (path) => fs.truncateSync(path)],
  ["removed", (path) => fs.rmSync(path)],
  ["replaced by a copy", (path) => fs.copyFileSync(path, `${path}2`) ?? fs.renameSync(`${path}2`, path)],
])("a file of changes that is %s gives no old value, and copies come back", async (_, meddle) => {
  const { owner, guest, trips, changesPath } = await pair();
  await guest.get("a");
  await owner.set("a", "1");
  await guest.get("a");
  meddle(changesPath());
  for (const value of ["2", "3"]) {
    await owner.set("a", value);
    expect(await guest.get("a")).toBe(value);
  }
  await eventually(async () => expect(await trips(() => guest.get("a"))).toEqual(["3", 0]));
});

test("a change that has been cut in half ends the copies", async () => {
  const { owner, guest, changesPath } = await pair();
  await guest.get("a");
  await owner.set("a", "1");
  fs.truncateSync(changesPath(), 9);
  expect(await guest.get("a")).toBe("1");
});

test("where a change cannot be recorded, copies end before the reply", async () => {
  const { owner, guest } = await pair({ appendonly: false });
  await guest.get("a");
  const write = spyOn(fs, "writeSync").mockImplementation(() => {
    throw Object.assign(new Error("no space"), { code: "ENOSPC" });
  });
  for (const value of ["1", "2"]) {
    await owner.set("a", value);
    expect(await guest.get("a")).toBe(value);
  }
  write.mockRestore();
});

test("half a second after the directory has passed to another, nobody reads the old one, timers or not", async () => {
  const { dir, owner, guest } = await pair({ onWarning() {} }, { onWarning() {} });
  await owner.set("who", "old");
  await guest.get("who");
  await (await share(`${dir}-next`)).set("who", "next");
  fs.renameSync(dir, `${dir}-moved`);
  fs.symlinkSync(`${dir}-next`, dir, "junction");
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  expect(await Promise.all([guest.get("who"), owner.get("who")])).toEqual(["next", "next"]);
});

test("copies keep within maxCopyMemory, and 0 keeps none", async () => {
  const { dir, owner, guest, trips } = await pair({}, { maxCopyMemory: "100kb" });
  const keys = Array.from({ length: 50 }, (_, i) => `k${i}`);
  await owner.mset(keys.flatMap((key) => [key, "x".repeat(10_000)]));
  const readAll = async (cache) => {
    for (const key of keys) await cache.get(key);
  };
  await readAll(guest);
  expect((await trips(() => readAll(guest)))[1]).toBeGreaterThanOrEqual(40);
  const look = spyOn(ChangeReader.prototype, "follow");
  const without = await share(dir, { maxCopyMemory: 0 });
  await readAll(without);
  expect([(await trips(() => readAll(without)))[1], look.mock.calls]).toEqual([50, []]);
});

test.each(["allkeys-lru-exact", "allkeys-lru"])(
  "a key that is read only from a copy stays under %s",
  async (maxmemoryPolicy) => {
    const { owner, guest, trips } = await pair({ maxKeys: 200, maxmemoryPolicy, maxmemorySamples: 10 });
    await owner.set("hot", "1");
    await guest.get("hot");
    const noted = spyOn(Executor.prototype, "noteUses");
    for (let round = 0; round < 20; round++) {
      await owner.mset(Array.from({ length: 30 }, (_, i) => [`cold:${round}:${i}`, "1"]).flat());
      await sleep(2);
      expect(await trips(() => guest.get("hot"))).toEqual(["1", 0]);
      await eventually(() => expect(noted).toHaveBeenCalledTimes(round + 1));
    }
    expect((await guest.info()).stats.keyspaceHits).toBe(21);
  },
);

test("a loop of hits leaves time for its own process's timers", async () => {
  const { owner, guest } = await pair();
  setTimeout(() => owner.set("done", "yes"), 20);
  while ((await guest.get("done")) === undefined);
  expect(await guest.get("done")).toBe("yes");
});
