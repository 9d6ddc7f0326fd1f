/** Every kind of cache. `start` gives a function that opens one, and later calls of it reach the same data where they can. */
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { open } from "../../src/entries/index.js";
import { connect } from "../../src/entries/remote.js";
import { openShared } from "../../src/sharing/open-shared.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { startCluster, urlOf } from "../support/redis-topologies.js";

const connectTo = (server) => (options) => connect(urlOf(server), options);

async function serveOnUnixSocket() {
  const owner = await open();
  onTestFinished(() => owner.close());
  if (process.platform === "win32") {
    const { port } = await owner.listen({ port: 0 });
    return (options) => connect(`redis://127.0.0.1:${port}`, options);
  }
  const { unixsocket } = await owner.listen({ unixsocket: join(tempDir(), "s") });
  return (options) => connect(`redis+unix://${unixsocket}`, options);
}

function shareAsOwner() {
  const dir = tempDir();
  return (options) => openShared({ dir, ...options });
}

async function shareAsGuest() {
  const openCache = shareAsOwner();
  const owner = await openCache();
  onTestFinished(() => owner.close());
  return openCache;
}

export const backends = [
  { name: "the embedded cache", start: () => open, isAlone: true },
  { name: "the owner of a shared cache", start: shareAsOwner, sharesLoads: true },
  { name: "a guest of a shared cache", start: shareAsGuest, sharesLoads: true },
  { name: "ebbdb's own server", start: serveOnUnixSocket },
  { name: "a real Redis", skip: noRedis, start: async () => connectTo(await startRedis()) },
  { name: "a three-node Cluster", skip: noRedis, start: async () => connectTo((await startCluster())[0]) },
];
