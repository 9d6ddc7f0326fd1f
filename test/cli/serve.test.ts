import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { ebbdb, startEbbdb } from "../support/cli.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { freePort } from "../support/redis.js";
import { RespClient } from "../support/resp-client.js";
import { connectTo, startServer, until } from "../support/server.js";

/** Serves on a Unix socket alone, unless `args` name a port. */
async function serve(dir, args = [], configFile = []) {
  const path = join(dir, "socket");
  const running = startEbbdb(["serve", ...configFile, "--port", 0, "--unixsocket", path, "--dir", dir, ...args]);
  await until(() => running.out.includes("Ready to accept connections") || running.child.exitCode !== null);
  expect(running.child.exitCode, running.err).toBeNull();
  const client = new RespClient(connect(path));
  return Object.assign(running, { call: (...words) => client.call(...words) });
}

test("flags override redis.conf, and SIGTERM and SHUTDOWN both save and exit with 0", async () => {
  const dir = tempDir();
  const port = await freePort();
  const conf = join(dir, "redis.conf");
  writeFileSync(conf, "\ufeffappendonly no\r\nMaxClients 7\r\nhz 20\r\nbind 127.0.0.1 -::1\r\ndaemonize yes\r\n");
  const first = await serve(dir, ["--hz", 30, "--port", port], [conf]);
  const client = await connectTo({ port });
  expect(await client.call("CONFIG", "GET", "maxclients", "hz")).toEqual(["maxclients", "7", "hz", "30"]);
  await client.call("SET", "k", "v");
  first.child.kill("SIGTERM");
  expect(await first.ended).toBe(0);
  expect(first.err).toBe("ebbdb: these settings do not apply to ebbdb: daemonize\n");

  const second = await serve(dir, [], [conf]);
  expect(second.out).toContain("Loaded 1 key ");
  await expect(second.call("SHUTDOWN")).rejects.toThrow("connection closed");
  expect(await second.ended).toBe(0);
});

test("SIGKILL loses no write that was answered, and the socket that it leaves is taken over", async () => {
  const dir = tempDir();
  const first = await serve(dir);
  let answered = 0;
  const write = async () => {
    for (;;) answered = await first.call("INCR", "n");
  };
  const writers = Promise.allSettled(Array.from({ length: 8 }, write));
  await until(() => answered > 500);
  first.child.kill("SIGKILL");
  await Promise.all([writers, first.ended]);
  expect(Number(await (await serve(dir)).call("GET", "n"))).toBeGreaterThanOrEqual(answered);
});

test("--replicaof follows a master, and a closed standard output does no harm", async () => {
  const master = await startServer();
  const replica = await serve(tempDir(), ["--replicaof", "127.0.0.1", master.port]);
  await until(() => replica.out.includes("after a full sync"));
  replica.child.stdout.destroy();
  master.cache.call("CLIENT", "KILL", "TYPE", "replica");
  master.cache.set("k", "v");
  await until(async () => (await replica.call("GET", "k")) === "v");
  replica.child.kill("SIGINT");
  expect(await replica.ended).toBe(0);
});

test("what it cannot do is one line and exit code 2", async () => {
  const { port } = await startServer();
  for (const [args, message] of [
    [["--port", port, "--bind", "192.0.2.1"], /needs a password/],
    [["--port", port], /Cannot listen on 127.0.0.1:\d+: it is in use/],
    [["--port", 0], /nothing to listen on/],
    [["--port", port, "--maxmemroy", "1mb"], /maxmemroy/],
  ]) {
    const { code, err } = ebbdb(["serve", ...args]);
    expect([code, err.trim().split("\n")]).toEqual([2, [expect.stringMatching(message)]]);
  }
});

test("a cache that never listens loads no TLS, and one that has stopped listening lets the process end", () => {
  const script = `
    const { open } = await import(${JSON.stringify(pathToFileURL(join(projectRoot, "dist/esm/entries/index.js")))});
    const loaded = () => ["net", "tls"].filter((name) => process.moduleLoadList.includes("NativeModule " + name));
    const cache = await open();
    cache.call("PING");
    const before = loaded();
    await (await cache.listen({ port: 0 })).close();
    console.log(JSON.stringify([before, loaded()]));`;
  const out = execFileSync(process.execPath, ["--input-type=module", "-e", script], { timeout: 60_000 });
  expect(JSON.parse(out)).toEqual([[], ["net"]]);
});

test.skipIf(process.platform !== "linux")("the process list does not show the password", async () => {
  const { child } = await serve(tempDir(), ["--requirepass", "s3cret"]);
  expect(readFileSync(`/proc/${child.pid}/cmdline`, "latin1").replaceAll("\0", "")).toBe("ebbdb serve");
});
