import { connect } from "../../src/entries/remote.js";
import { testConformance } from "../cache/conformance.js";
import { findServer, startRedis } from "../support/redis.js";
import { startCluster, urlOf } from "../support/redis-topologies.js";

const connectTo = (node) => (options) => connect(urlOf(node), options);

for (const server of ["redis-8.8", "valkey-9.1"]) {
  const skip = findServer(server) === undefined;
  testConformance({ name: server, skip, start: async () => connectTo(await startRedis({}, server)) });
  testConformance({
    name: `a three-node Cluster of ${server}`,
    skip,
    start: async () => connectTo((await startCluster({}, server))[0]),
  });
}
