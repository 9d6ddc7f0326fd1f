import { describe, expect, test, vi } from "vitest";
import { SimulatedDisk } from "../../src/entries/testing.js";
import { Output } from "../../src/server/protocol/output.js";
import { connectTo, openWatched, startServer, until } from "../support/server.js";

/** Runs `interrupt` as the server is about to send its nth batch of replies, and lets that batch go. */
function beforeRelease(nth, interrupt) {
  const { release } = Output.prototype;
  let count = 0;
  const spy = vi.spyOn(Output.prototype, "release").mockImplementation(function () {
    if (++count === nth) interrupt();
    release.call(this);
  });
  return () => spy.mockRestore();
}

describe.each([
  ["always", "power loss", (disk) => disk.reboot()],
  ["everysec", "a kill", (disk) => disk.killProcess()],
  ["no", "a kill", (disk) => disk.killProcess()],
])("under appendfsync %s, %s at the moment a reply leaves keeps its write", (appendfsync, _, crash) => {
  test("a plain write", async () => {
    const disk = new SimulatedDisk();
    const server = await startServer({ dir: "d", fileSystem: disk, appendfsync });
    let survivor;
    const restore = beforeRelease(5, () => (survivor = crash(disk)));
    for (let i = 1; i <= 5; i++) expect(await server.call("INCR", "n")).toBe(i);
    restore();
    expect((await openWatched({ dir: "d", fileSystem: survivor })).cache.get("n")).toBe("5");
  });

  test("the pop of a woken client", async () => {
    const disk = new SimulatedDisk();
    const server = await startServer({ dir: "d", fileSystem: disk, appendfsync });
    const popped = server.call("BLPOP", "q", 0);
    await until(() => server.cache.info().clients.blockedClients === 1);
    let survivor;
    const restore = beforeRelease(1, () => (survivor = crash(disk)));
    server.cache.call("RPUSH", "q", "a", "b");
    expect(await popped).toEqual(["q", "a"]);
    restore();
    expect((await openWatched({ dir: "d", fileSystem: survivor })).cache.call("LRANGE", "q", 0, -1)).toEqual(["b"]);
  });
});

test("clients whose writes arrive together share one fsync", async () => {
  const disk = new SimulatedDisk();
  let syncCount = 0;
  const openForAppend = disk.openForAppend.bind(disk);
  disk.openForAppend = (path) => {
    const file = openForAppend(path);
    return { ...file, syncNow: () => ++syncCount && file.syncNow() };
  };
  const server = await startServer({ dir: "d", fileSystem: disk, appendfsync: "always" });
  const clients = await Promise.all(Array.from({ length: 20 }, () => connectTo(server)));
  await Promise.all(clients.map((client) => client.call("PING")));
  syncCount = 0;
  await Promise.all(clients.map((client) => client.call("INCR", "n")));
  expect(server.cache.get("n")).toBe("20");
  expect(syncCount).toBeGreaterThan(0);
  expect(syncCount).toBeLessThan(5);
});

test.each([
  ["always", "sync"],
  ["everysec", "append"],
])("under %s, a write whose %s fails is never answered OK, and reads go on", async (appendfsync, operation) => {
  const disk = new SimulatedDisk();
  const server = await startServer({ dir: "d", fileSystem: disk, appendfsync });
  const other = await connectTo(server);
  disk.failNext(operation, { times: 1000 });
  const [written, read] = await Promise.all([server.call("SET", "k", "v"), other.call("PING")]);
  expect([written.error, read]).toEqual([expect.stringMatching(/^MISCONF The write ran, but may not survive/), "PONG"]);
  expect((await other.call("SET", "k", "w")).error).toMatch(/^MISCONF/);
  expect(await other.call("GET", "k")).toBe("v");
});
