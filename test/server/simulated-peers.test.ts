/** The rules that need another machine, or half a minute. Loopback clients and a shifted clock stand in for them. */
import { afterEach, expect, test, vi } from "vitest";
import { isLoopback } from "../../src/server/peer.js";
import { connectTo, rawSocket, startServer, until } from "../support/server.js";

const pretend = vi.hoisted(() => ({ isRemote: false, laterMs: 0 }));

vi.mock("../../src/server/peer.js", async (importOriginal) => {
  const real = await importOriginal();
  return { ...real, peerOf: (...args) => ({ ...real.peerOf(...args), isLocal: !pretend.isRemote }) };
});

vi.mock("../../src/base/slices.js", async (importOriginal) => {
  const real = await importOriginal();
  return { ...real, monotonicMs: () => real.monotonicMs() + pretend.laterMs };
});

afterEach(() => {
  pretend.isRemote = false;
});

test("only loopback addresses count as local", () => {
  const hosts = [
    "127.0.0.1",
    "127.9.9.9",
    "::1",
    "::ffff:127.0.0.1",
    "::",
    "::11",
    "10.127.0.1",
    "::ffff:10.0.0.1",
    "?",
  ];
  expect(hosts.filter(isLoopback)).toEqual(hosts.slice(0, 4));
});

test("removing the password lets no other machine in, whether or not it has connected already", async () => {
  const server = await startServer({ requirepass: "secret", enableDebugCommand: "local" });
  expect(await Promise.all([server.call("AUTH", "secret"), server.call("DEBUG", "SLEEP", 0)])).toEqual(["OK", "OK"]);
  pretend.isRemote = true;
  const [known, stranger] = await Promise.all([connectTo(server), connectTo(server)]);
  await Promise.all([known.call("AUTH", "secret"), stranger.call("PING")]);
  expect((await known.call("DEBUG", "SLEEP", 0)).error).toMatch(/not allowed/);

  await server.call("CONFIG", "SET", "requirepass", "");
  expect(await known.call("PING")).toBe("PONG");
  await Promise.all([stranger.call("AUTH", "default", "any"), stranger.call("RESET"), stranger.call("HELLO", 2)]);
  expect((await stranger.call("PING")).error).toMatch(/^NOAUTH/);
  const late = await rawSocket(server);
  await late.closed;
  expect(late.received).toMatch(/^-DENIED/);
});

test("with default limits, a client that never reads is dropped after 30 seconds", async () => {
  const server = await startServer();
  const dropped = server.seen("clientDropped");
  server.cache.set("big", "x".repeat(2 ** 20));
  (await rawSocket(server)).socket.pause().write("GET big\r\n".repeat(5000));
  await until(() => Number(server.cache.info().commandstats.cmdstat_get?.calls) >= 64);
  await until(() => {
    pretend.laterMs += 1000;
    return dropped.length > 0;
  });
  expect(dropped[0].reason).toBe("read none of its replies for 30 s");
  expect(server.cache.info().commandstats.cmdstat_get.calls).toBeLessThan(100);
  expect(await server.call("PING")).toBe("PONG");
});
