import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { BaseCache } from "../../src/api/base-cache.js";
import { ClosedError, open } from "../../src/index.js";
import { connect } from "../../src/remote/index.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { startCluster, urlOf } from "../support/redis-topologies.js";
import { cases } from "./conformance-cases.js";

const connectTo = (server) => (options) => connect(urlOf(server), options);

async function serveOnUnixSocket() {
  const owner = await open();
  onTestFinished(() => owner.close());
  const { unixsocket } = await owner.listen({ unixsocket: join(tempDir(), "s") });
  return (options) => connect(`redis+unix://${unixsocket}`, options);
}

const backends = [
  { name: "the embedded cache", start: async () => open },
  { name: "ebbdb's own server", start: serveOnUnixSocket },
  { name: "a real Redis", skip: noRedis, start: async () => connectTo(await startRedis()) },
  { name: "a three-node Cluster", skip: noRedis, start: async () => connectTo((await startCluster())[0]) },
];

// A Cluster takes two seconds to form, so each backend is one test that reports every case which fails.
for (const { name, skip, start } of backends) {
  test.skipIf(skip)(`${name} conforms`, async () => {
    const openCache = await start();
    const cache = await openCache();
    onTestFinished(() => cache.close());
    for (const [title, run] of Object.entries(cases)) {
      await cache.flushdb();
      await expect.soft(run(cache), title).resolves.toBeUndefined();
    }

    const withDefault = await openCache({ defaultTtlMs: 3_600_000 });
    await withDefault.set("short", "v");
    await withDefault.getOrSet("loaded", () => "v");
    await withDefault.set("lasting", "v", { ttlMs: Number.POSITIVE_INFINITY });
    expect(await withDefault.ttl("short")).toBeGreaterThan(3000);
    expect(await withDefault.ttl("loaded")).toBeGreaterThan(3000);
    expect(await withDefault.ttl("lasting")).toBe(-1);

    await withDefault[Symbol.asyncDispose]();
    await withDefault.close();
    await expect(async () => withDefault.get("short")).rejects.toThrow(ClosedError);
  });
}

test("the cases call every typed method", () => {
  const source = Object.values(cases).join("\n");
  const uncalled = Object.getOwnPropertyNames(BaseCache.prototype).filter((name) => !source.includes(`cache.${name}(`));
  expect(uncalled).toEqual(["constructor", "multi"]);
});
