import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SimulatedDisk } from "../../src/entries/testing.js";
import { tempDir } from "../support/environment.js";
import { connectTo, infoOf, openWatched, startServer, until } from "../support/server.js";

describe("through cache.call", () => {
  test("what needs no connection works, and the rest says why not", async () => {
    const { cache } = await openWatched({ now: () => 1_700_000_000_123 });
    const call = (line) => cache.call(...line.split(" "));
    expect(
      ["PING", "ECHO é", "TIME", "LASTSAVE", "PUBLISH c m", "SLOWLOG LEN", "CLIENT LIST", "ROLE"].map(call),
    ).toEqual(["PONG", "é", ["1700000000", "123000"], 1_700_000_000, 0, 0, "", ["master", 0, []]]);
    for (const line of ["SUBSCRIBE c", "AUTH p", "CLIENT ID", "SYNC", "SHUTDOWN", "QUIT"]) {
      expect(() => call(line), line).toThrow(/needs a client that is connected/);
    }
    expect(() => call("SAVE")).toThrow(/no dir/);
  });

  test("saves and rewrites start, and INFO shows them at once", async () => {
    const dir = tempDir();
    const { cache } = await openWatched({ dir });
    cache.set("k", "v");
    expect(cache.call("SAVE")).toBe("Background saving started");
    expect(() => cache.call("BGSAVE")).toThrow(/already in progress/);
    expect(cache.call("BGREWRITEAOF")).toMatch(/started/);
    expect(cache.info().persistence).toMatchObject({ rdbBgsaveInProgress: true, aofRewriteInProgress: true });
    await until(() => cache.info().persistence.aofRewrites === 1 && cache.info().persistence.rdbSaves === 1);
    expect(existsSync(join(dir, "dump.rdb"))).toBe(true);
  });
});

test("SAVE answers once the dump is there, or with the disk's error", async () => {
  const fileSystem = new SimulatedDisk();
  const { call } = await startServer({ dir: "d", fileSystem, appendonly: false });
  await call("SET", "k", "v");
  fileSystem.failNext("rename");
  expect((await call("SAVE")).error).toMatch(/^ERR Could not save/);
  expect(await Promise.all([call("SAVE"), call("PING")])).toEqual(["OK", "PONG"]);
  expect((await openWatched({ dir: "d", fileSystem: fileSystem.reboot(), appendonly: false })).cache.get("k")).toBe(
    "v",
  );
});

describe("SHUTDOWN", () => {
  test.each([
    [[], "v"],
    [["NOSAVE"], undefined],
  ])("with %j closes the cache, and a restart finds %s", async (options, value) => {
    const settings = { dir: tempDir(), appendonly: false };
    const { cache, call, seen } = await startServer(settings);
    const events = seen("shutdown");
    await call("SET", "k", "v");
    await expect(call("SHUTDOWN", ...options)).rejects.toThrow("connection closed");
    expect(events).toHaveLength(1);
    expect(() => cache.get("k")).toThrow(/closed/);
    await cache.close();
    expect((await openWatched(settings)).cache.get("k")).toBe(value);
  });

  test("is refused, and loses nothing, if the dump cannot be written", async () => {
    const fileSystem = new SimulatedDisk();
    const { call } = await startServer({ dir: "d", fileSystem, appendonly: false });
    await call("SET", "k", "v");
    fileSystem.failNext("rename");
    expect((await call("SHUTDOWN")).error).toMatch(/^ERR Errors trying to SHUTDOWN/);
    expect(await call("GET", "k")).toBe("v");
  });
});

describe("DEBUG", () => {
  test.each(["RELOAD", "LOADAOF"])("%s keeps the contents, and other clients never see them missing", async (name) => {
    const server = await startServer({ dir: tempDir(), enableDebugCommand: "local" });
    const other = await connectTo(server);
    for (let i = 0; i < 5000; i++) server.cache.set(`key:${i}`, "v", { ttlMs: 1_000_000 });
    const deadlineMs = await server.call("PEXPIRETIME", "key:7");
    let reply;
    server.call("DEBUG", name).then((each) => (reply = each));
    for (let count = 1; reply === undefined; count++) expect(await other.call("INCR", "n")).toBe(count);
    expect([reply, await server.call("DBSIZE"), await server.call("PEXPIRETIME", "key:7")]).toEqual([
      "OK",
      5001,
      deadlineMs,
    ]);
  });

  test("SET-ACTIVE-EXPIRE holds expired keys back, and SLEEP shows in the slow log", async () => {
    const { call } = await startServer({ enableDebugCommand: "yes", activeExpireMode: "sample", slowlogMaxLen: 1 });
    await call("DEBUG", "SET-ACTIVE-EXPIRE", 0);
    await Promise.all([call("SET", "k", "v", "PX", 1), call("CLIENT", "SETNAME", "me")]);
    const [, [entry]] = await Promise.all([call("DEBUG", "SLEEP", 0.15), call("SLOWLOG", "GET")]);
    expect(entry.slice(3)).toEqual([["DEBUG", "SLEEP", "0.15"], expect.stringMatching(/^127.0.0.1:/), "me"]);
    expect(entry[2]).toBeGreaterThan(149_000);
    expect(await call("DBSIZE")).toBe(1);
    await call("DEBUG", "SET-ACTIVE-EXPIRE", 1);
    expect(await call("CONFIG", "GET", "active-expire-mode")).toEqual(["active-expire-mode", "sample"]);
    await until(async () => (await call("DBSIZE")) === 0);
  });
});

test("the slow log abridges long commands, and keeps only the latest", async () => {
  const { call } = await startServer({ slowlogLogSlowerThan: 0, slowlogMaxLen: 2 });
  await Promise.all([call("PING"), call("ECHO", "x".repeat(130)), call("DEL", ...Array(40).fill("k"))]);
  const [del, echo, ...rest] = await call("SLOWLOG", "GET");
  expect(del[3]).toEqual(["DEL", ...Array(30).fill("k"), "... (10 more arguments)"]);
  expect([echo[3], rest]).toEqual([["ECHO", `${"x".repeat(128)}... (2 more bytes)`], []]);
});

test("CLIENT lists, pauses and kills connections", async () => {
  const server = await startServer();
  const other = await connectTo(server);
  const [id] = await Promise.all([
    other.call("CLIENT", "ID"),
    other.call("CLIENT", "SETNAME", "worker"),
    other.call("SELECT", 2),
  ]);
  expect(await server.call("CLIENT", "LIST", "ID", id)).toMatch(
    /^id=\d+ addr=127.0.0.1:\d+ .*name=worker .*db=2 .*cmd=select .*\n$/,
  );

  await server.call("CLIENT", "PAUSE", 1_000_000, "WRITE");
  const [read, written] = [other.call("GET", "k"), other.call("SET", "k", "v")];
  expect(await read).toBeNull();
  expect((await infoOf(server)).db2).toBeUndefined();
  await server.call("CLIENT", "UNPAUSE");
  expect(await written).toBe("OK");
  const startMs = performance.now();
  await Promise.all([server.call("CLIENT", "PAUSE", 50), server.call("PING")]);
  expect(performance.now() - startMs).toBeGreaterThan(48);

  expect(await server.call("CLIENT", "KILL", "TYPE", "normal")).toBe(1);
  await expect(other.call("PING")).rejects.toThrow("connection closed");
  expect(await server.call("CLIENT", "KILL", "SKIPME", "no")).toBe(1);
  await expect(server.call("PING")).rejects.toThrow("connection closed");
});

test("INFO counts commands and errors until CONFIG RESETSTAT", async () => {
  const server = await startServer();
  await Promise.all([server.call("SET", "k", "v"), server.call("LPOP", "k"), server.call("LPOP", "none")]);
  expect(await infoOf(server)).toMatchObject({
    tcp_port: `${server.port}`,
    connected_clients: "1",
    cmdstat_lpop: expect.stringMatching(/^calls=2,usec=\d+,usec_per_call=[\d.]+,rejected_calls=0,failed_calls=1$/),
    errorstat_WRONGTYPE: "count=1",
  });
  expect(await server.call("INFO")).not.toContain("cmdstat");
  await server.call("CONFIG", "RESETSTAT");
  expect(await server.call("INFO", "all")).not.toMatch(/cmdstat_lpop|errorstat_/);
});
