import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { inPairs } from "../../src/resp/reply.js";
import { tempDir } from "../support/environment.js";
import { findServer, SERVER_NAMES, startRedis } from "../support/redis.js";

function fileOf(text) {
  const path = join(tempDir(), "redis.conf");
  writeFileSync(path, text);
  return path;
}

describe.each(SERVER_NAMES)("%s", (name) => {
  const program = findServer(name);
  const stockFile = join(dirname(program ?? ""), "../etc/redis.conf");

  test.skipIf(!program)("every setting that it has loads, and so does the file that it rewrites", async () => {
    const stock = existsSync(stockFile) ? readFileSync(stockFile, "utf8") : "";
    const configFile = fileOf(stock.replace(/^(?:dir|pidfile|logfile|daemonize) .*/gm, ""));
    const { call, port } = await startRedis({ configFile }, name);
    const lines = inPairs(await call("CONFIG", "GET", "*")).map(([name, value]) => `${name} ${JSON.stringify(value)}`);
    expect((await loadConfig({ configFile: fileOf(lines.join("\n")) })).settings.port).toBe(port);

    const changes = { maxmemory: "10mb", "notify-keyspace-events": "AKE", masterauth: "a b", requirepass: "secret" };
    for (const change of Object.entries(changes)) expect(await call("CONFIG", "SET", ...change)).toBe("OK");
    await call("AUTH", "secret");
    expect(await call("CONFIG", "REWRITE")).toBe("OK");
    expect((await loadConfig({ configFile })).settings).toMatchObject({
      maxmemory: 10 * 2 ** 20,
      notifyKeyspaceEvents: "AKE",
      masterauth: "a b",
      requirepass: "secret",
    });
  });
});

test.each(["allkeys-lrm", "volatile-lrm"])("Redis 8's policy %s loads", async (policy) => {
  const { settings } = await loadConfig({ configFile: fileOf(`maxmemory-policy ${policy}`) });
  expect(settings.maxmemoryPolicy).toBe(policy);
});
