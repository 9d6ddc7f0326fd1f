import fs from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { expect, onTestFinished, test, vi } from "vitest";
import { openShared, openSharedWith } from "../../src/sharing/open-shared.js";
import { tempDir } from "../support/environment.js";
import { eventually, ownFiles, share } from "./support.js";

const setting = async (cache, name) => (await cache.call("CONFIG", "GET", name))[1];
const MIB = 2 ** 20;

test("what a process states applies for as long as it has the cache open", async () => {
  const dir = tempDir();
  const onWarning = vi.fn();
  const owner = await share(dir, { onWarning });
  const before = await setting(owner, "maxmemory");
  const guest = await share(dir, { maxmemory: "2mb", maxmemoryPolicy: "allkeys-lru", onWarning });
  await share(dir, { onWarning });
  for (let i = 0; i < 50; i++) await guest.set(`page:${i}`, "x".repeat(100_000));
  expect((await owner.info()).memory.usedMemory).toBeLessThan(3e6);
  await guest.close();
  await eventually(async () => expect(await setting(owner, "maxmemory")).toBe(before));
  expect(await setting(owner, "maxmemory-policy")).toBe("namespaces-lru");
  expect(onWarning).not.toHaveBeenCalled();
});

test("a new owner loads with the options of a process that has not reached it yet", async () => {
  const [dir, other] = [tempDir(), tempDir()];
  await share(other, { appendonly: false, databases: 100 });
  // A second name for its locked file stands for a process that is too busy to connect.
  const name = ownFiles(other).find((each) => each.endsWith(".options"));
  fs.linkSync(join(other, name), join(dir, name));
  const owner = await share(dir);
  expect([await setting(owner, "databases"), fs.existsSync(join(dir, "appendonlydir"))]).toEqual(["100", false]);
});

test("options that a dead process left behind are removed, and do not apply", async () => {
  const [dir, other] = [tempDir(), tempDir()];
  await share(other, { maxKeys: 1 });
  const name = ownFiles(other).find((each) => each.endsWith(".options"));
  fs.copyFileSync(join(other, name), join(dir, name));
  expect([await setting(await share(dir), "max-keys"), fs.existsSync(join(dir, name))]).toEqual(["0", false]);
});

test("of two stated values the later wins with a warning, also across a change of owner", async () => {
  const dir = tempDir();
  const onWarning = vi.fn();
  const [first, second] = [await share(dir), await share(dir, { maxKeys: 10, requirepass: "one" })];
  const third = await share(dir, { maxKeys: 20, requirepass: "two", onWarning });
  await first.close();
  expect(await setting(second, "max-keys")).toBe("20");
  expect(onWarning).toHaveBeenCalledOnce();
  const [{ code, message }] = onWarning.mock.calls[0];
  expect([code, message]).toEqual(["SHARED_OPTIONS", expect.stringMatching(/maxKeys as "20", and pid \d+ as "10"/)]);
  expect(message).not.toMatch(/one|two/);
  await third.close();
  await eventually(async () => expect(await setting(second, "max-keys")).toBe("10"));
});

test("what cannot apply gets a warning, and other file names never hide the data", async () => {
  const dir = tempDir();
  const onWarning = vi.fn();
  const owner = await share(dir, { appenddirname: "log" });
  const guest = await share(dir, { appenddirname: "other", databases: 3, onWarning });
  await guest.set("a", "1");
  expect(onWarning.mock.calls[0][0].message).toMatch(
    /appenddirname as "other", and the cache runs with "log".*databases/,
  );
  await owner.close();
  expect([await guest.get("a"), await setting(guest, "databases")]).toEqual(["1", "3"]);
});

test("an adapter's default holds only while nobody states a value, whoever came first", async () => {
  const dir = tempDir();
  const openAdapter = async () => {
    const cache = await openSharedWith({ dir }, { defaults: { maxmemory: "256mb" } });
    onTestFinished(() => cache.close());
    return cache;
  };
  const owner = await share(dir);
  await openAdapter();
  expect(await setting(owner, "maxmemory")).toBe(String(256 * MIB));
  const app = await share(dir, { maxmemory: "1gb" });
  await openAdapter();
  expect(await setting(owner, "maxmemory")).toBe(String(1024 * MIB));
  await app.close();
  await eventually(async () => expect(await setting(owner, "maxmemory")).toBe(String(256 * MIB)));
});

test("a CONFIG SET stands while others come and go", async () => {
  const dir = tempDir();
  const owner = await share(dir, { maxKeys: 5 });
  await owner.call("CONFIG", "SET", "max-keys", "9");
  await share(dir, { maxKeys: 5 });
  expect(await setting(owner, "max-keys")).toBe("9");
});

test.skipIf(process.platform === "win32")("whoever owns the directory serves the socket that anyone gave", async () => {
  const dir = tempDir();
  const unixsocket = join(tempDir(), "s");
  const [owner, next] = [await share(dir), await share(dir)];
  const stating = await share(dir, { unixsocket });
  const client = new Redis(unixsocket, { retryStrategy: () => 5, maxRetriesPerRequest: null }).on("error", () => {});
  onTestFinished(() => client.disconnect());
  expect(await next.get("a")).toBeUndefined();
  await client.set("a", "1");
  expect(await next.get("a"), "a client's write ends the guests' copies").toBe("1");
  await owner.close();
  expect(await client.get("a")).toBe("1");
  client.disconnect();
  await stating.close();
  await eventually(() => expect(fs.existsSync(unixsocket)).toBe(false));
});

test("a socket that cannot be opened gets a warning, and one that must not be is refused", async () => {
  const dir = tempDir();
  const onWarning = vi.fn();
  const cache = await share(dir, { unixsocket: join(dir, "missing", "s"), onWarning });
  expect(await cache.set("a", "1")).toBe(true);
  expect(onWarning.mock.calls[0][0].message).toMatch(/Cannot listen on|must name a pipe/);
  await expect(openShared({ dir, port: 6400, bind: "192.0.2.1" })).rejects.toThrow("needs a password");
});
