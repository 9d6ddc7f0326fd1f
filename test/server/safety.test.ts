import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { seededRandom } from "../../src/base/random.js";
import { DEFAULT_SETTINGS } from "../../src/config/settings.js";
import { planListening } from "../../src/server/listen-plan.js";
import { tempDir } from "../support/environment.js";
import { freePort } from "../support/redis.js";
import { RespClient } from "../support/resp-client.js";
import { connectTo, encode, openWatched, rawSocket, startServer, until } from "../support/server.js";

describe("where it listens", () => {
  test("by default the plan is loopback alone, and naming one socket opens no other", () => {
    const loopback = [{ host: "127.0.0.1", isOptional: false }];
    expect(planListening({}, DEFAULT_SETTINGS)).toEqual({ addresses: loopback, port: 6379 });
    expect(planListening({ unixsocket: "s" }, DEFAULT_SETTINGS)).toEqual({ addresses: [], unixsocket: "s" });
  });

  test.each(["0.0.0.0", "*", "::", "-::*", "192.0.2.1", "127.0.0.1 192.0.2.1", "127.0.0.1.example"])(
    "%s is refused without a password",
    (bind) => expect(() => planListening({ port: 0, bind }, DEFAULT_SETTINGS)).toThrow(/needs a password/),
  );

  test("listen() gives that refusal", async () => {
    const { cache } = await openWatched();
    await expect(cache.listen({ port: 0, bind: "192.0.2.1" })).rejects.toMatchObject({ code: "BAD_CONFIG" });
  });

  test.each([
    [6380, /takes an object/],
    [{ port: 0, password: "x" }, /no option "password"/],
    [{ port: "80" }, /whole number/],
    [{ port: 0, requirepass: "" }, /not empty/],
    [{ port: 0, bind: [] }, /nothing to listen on/],
    [{ unixsocket: "x".repeat(200) }, /longer than/],
  ])("%j is refused", (options, message) => expect(() => planListening(options, DEFAULT_SETTINGS)).toThrow(message));

  test("a port in use is a clear error, and a failed listen() leaves nothing open", async () => {
    const { cache, port } = await startServer();
    await expect(cache.listen({ port })).rejects.toMatchObject({
      code: "LISTEN_FAILED",
      message: expect.stringMatching(/in use/),
    });
    const other = await freePort();
    await expect(cache.listen({ port: other, unixsocket: join(tempDir(), "no/such") })).rejects.toThrow(
      /Cannot listen/,
    );
    expect((await cache.listen({ port: other })).port).toBe(other);
  });

  test("a Unix socket is its owner's alone, replaces no file or live socket, and goes at close", async () => {
    const { cache } = await openWatched();
    const [unixsocket, file] = [join(tempDir(), "s"), join(tempDir(), "file")];
    const server = await cache.listen({ unixsocket });
    expect(server).toMatchObject({ port: undefined, unixsocket });
    expect(statSync(unixsocket).mode & 0o777).toBe(0o600);
    await expect(cache.listen({ unixsocket })).rejects.toThrow(/in use/);
    expect(await new RespClient(connect(unixsocket)).call("PING")).toBe("PONG");
    await server.close();
    expect(existsSync(unixsocket)).toBe(false);

    writeFileSync(file, "precious");
    await expect(cache.listen({ unixsocket: file })).rejects.toThrow(/in use/);
    expect(readFileSync(file, "utf8")).toBe("precious");
  });

  test("closing the server leaves the cache open, and closing the cache ends every connection", async () => {
    const { cache, server, client } = await startServer();
    const blocked = expect(client.call("BLPOP", "q", 0)).rejects.toThrow("connection closed");
    await until(() => cache.info().clients.blockedClients === 1);
    await server.close();
    await blocked;
    expect(cache.call("RPUSH", "q", "kept")).toBe(1);
    const raw = await rawSocket(await cache.listen({ port: 0 }));
    await cache.close();
    await raw.closed;
    await expect(cache.listen({ port: 0 })).rejects.toMatchObject({ code: "CLOSED" });
  });
});

describe("the password", () => {
  test("before AUTH, every command but four is refused", async () => {
    const { cache } = await openWatched({ enableDebugCommand: "yes" });
    const client = await connectTo(await cache.listen({ port: 0, requirepass: "secret" }));
    const commands = cache.call("COMMAND").flatMap((info) => (info[9].length > 0 ? info[9] : [info]));
    const allowed = [];
    for (const [name, arity] of commands.filter(([name, arity]) => name !== "quit" && Math.abs(arity) <= 10)) {
      const args = [...name.split("|"), ...Array(10).fill("1")].slice(0, Math.abs(arity));
      if ((await client.call(...args))?.error !== "NOAUTH Authentication required.") allowed.push(name);
    }
    expect(commands.length).toBeGreaterThan(200);
    expect(allowed.sort()).toEqual(["auth", "hello", "reset"]);
  });

  test("a new one holds for new connections, and none shows in the slow log or MONITOR", async () => {
    const server = await startServer({ slowlogLogSlowerThan: 0 });
    const monitor = await rawSocket(server);
    monitor.write("MONITOR\r\n");
    await until(() => monitor.received === "+OK\r\n");
    await server.call("CONFIG", "SET", "maxclients", 50, "requirepass", "secret");
    const late = await connectTo(server);
    expect(await late.call("PING")).toEqual({ error: "NOAUTH Authentication required." });
    await Promise.all([late.call("AUTH", "secret"), late.call("HELLO", 2, "AUTH", "default", "secret")]);
    await late.call("ECHO", "a\r\nb");
    await until(() => monitor.received.includes('"ECHO" "a\\r\\nb"\r\n'));
    const slowLog = JSON.stringify(await server.call("SLOWLOG", "GET", -1));
    expect(slowLog).toContain('"maxclients","50","requirepass","(redacted)"');
    expect(slowLog + monitor.received).not.toContain("secret");
  });

  test("before AUTH, a long line or a pile of unread replies ends the connection", async () => {
    const server = await startServer({ requirepass: "secret" });
    const dropped = server.seen("clientDropped");
    const [talker, deaf] = await Promise.all([rawSocket(server), rawSocket(server)]);
    talker.write("a".repeat(17_000));
    await talker.closed;
    deaf.socket.pause();
    await until(() => deaf.write("PING\r\n".repeat(10_000)) === undefined || dropped.length === 2);
    expect(dropped.map(({ reason }) => reason)).toEqual([
      "protocol error: too big inline request",
      "too much output unread before AUTH",
    ]);
  });
});

test("a client can change no path, and DEBUG is off", async () => {
  const { call } = await startServer();
  for (const name of ["dir", "dbfilename", "appendfilename", "appenddirname", "unixsocket", "enable-debug-command"]) {
    expect((await call("CONFIG", "SET", name, "yes")).error, name).toMatch(/can't set (protected|immutable) config/);
  }
  expect((await call("DEBUG", "SLEEP", 0)).error).toMatch(/^ERR DEBUG command not allowed/);
});

test.each(["POST", "PUT", "GET", "DELETE", "SET"])("an HTTP %s runs nothing", async (method) => {
  const { cache, port, seen } = await startServer();
  const dropped = seen("clientDropped");
  await new Promise((resolve) => {
    request({ host: "127.0.0.1", port, method, path: "/k" }).on("error", resolve).end("\r\nSET k v\r\n");
  });
  expect(dropped).toMatchObject([{ reason: expect.stringMatching(/not HTTP/) }]);
  expect(cache.info().stats.totalCommandsProcessed).toBe(0);
});

describe("a client that misbehaves is dropped, and the others go on", () => {
  async function expectDropped(options, reason, misbehave) {
    const server = await startServer(options);
    const dropped = server.seen("clientDropped");
    const raw = await rawSocket(server);
    await misbehave(raw, server, dropped);
    await until(() => dropped.length > 0);
    raw.socket.resume();
    await raw.closed;
    expect(dropped[0].reason).toMatch(reason);
    expect(await (await connectTo(server)).call("PING")).toBe("PONG");
  }

  test.each([1, 2, 3])("garbage from seed %i", (seed) => {
    const random = seededRandom(seed);
    const garbage = Buffer.from(Array.from({ length: 4000 }, () => random() * 256));
    return expectDropped({}, /protocol error/, (raw) => raw.socket.write(garbage));
  });

  test("an argument over proto-max-bulk-len, before any of it is sent", () =>
    expectDropped({ protoMaxBulkLen: "1mb" }, /invalid bulk length/, (raw) => raw.write("*1\r\n$1048577\r\n")));

  test.each([
    ["in one request", `*1000\r\n${`$10000\r\n${"x".repeat(10_000)}\r\n`.repeat(200)}`],
    ["behind a blocking command", `BLPOP q 0\r\n${"PING\r\n".repeat(400_000)}`],
    ["inside MULTI", `MULTI\r\n${encode("SET", "k", "x".repeat(10_000)).repeat(200)}`],
  ])("too much input %s", (_, input) =>
    expectDropped({ clientQueryBufferLimit: "1mb" }, /client-query-buffer-limit/, (raw) => raw.write(input)),
  );

  test("never reading its replies", () =>
    expectDropped({ clientOutputBufferLimit: "normal 1mb 0 0" }, /output-buffer-limit normal/, (raw, { cache }) => {
      cache.set("big", "x".repeat(100_000));
      raw.socket.pause().write("GET big\r\n".repeat(500));
    }));

  test("never reading its messages", () =>
    expectDropped({ clientOutputBufferLimit: "pubsub 0 100kb 1" }, /limit pubsub/, async (raw, { cache }) => {
      raw.socket.pause().write("SUBSCRIBE c\r\n");
      await until(() => cache.call("PUBLISH", "c", "") === 1);
      for (let i = 0; i < 300; i++) cache.call("PUBLISH", "c", "x".repeat(100_000));
    }));

  test("idling past the timeout", () => expectDropped({ timeout: 1 }, /idle/, () => {}));
});

test("a client that reads late is not dropped: its requests wait, so it holds at most 64 MiB of replies", async () => {
  const server = await startServer();
  server.cache.set("big", "x".repeat(2 ** 20));
  const socket = connect(server.port, "127.0.0.1").pause();
  socket.end("GET big\r\n".repeat(200));
  const unreadBytes = () =>
    Math.max(...[...server.cache.call("CLIENT", "LIST").matchAll(/omem=(\d+)/g)].map((m) => m[1]));
  await until(() => unreadBytes() > 2 ** 26);
  await server.call("PING");
  expect(unreadBytes()).toBeLessThan(2 ** 26 + 2 ** 21);
  let receivedBytes = 0;
  for await (const chunk of socket) receivedBytes += chunk.length;
  expect(receivedBytes).toBe(200 * (2 ** 20 + "$1048576\r\n\r\n".length));
});

test("MONITOR cuts a huge request short", async () => {
  const server = await startServer();
  const monitor = await rawSocket(server);
  monitor.write("MONITOR\r\n");
  await until(() => monitor.received === "+OK\r\n");
  await server.call("DEL", ...new Array(30).fill("\0".repeat(60_000)));
  await until(() => monitor.received.endsWith(" ... (25 more arguments)\r\n"));
  expect(monitor.received.length).toBeLessThan(1.5 * 2 ** 20);
});

test("a client over maxclients is told so", async () => {
  const server = await startServer({ maxclients: 1 });
  const raw = await rawSocket(server);
  await raw.closed;
  expect(raw.received).toBe("-ERR max number of clients reached\r\n");
  expect(server.cache.info().stats.rejectedConnections).toBe(1);
  expect(await server.call("PING")).toBe("PONG");
});
