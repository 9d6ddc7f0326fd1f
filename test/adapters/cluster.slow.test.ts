import { promisify } from "node:util";
import Keyv from "keyv6";
import { expect, test } from "vitest";
import { SessionStore } from "../../src/adapters/express-session.js";
import { KeyvStore } from "../../src/adapters/keyv.js";
import { connected } from "../remote/support.js";
import { noRedis } from "../support/redis.js";
import { startCluster, urlOf } from "../support/redis-topologies.js";

test.skipIf(noRedis)("both adapters reach every node of a Cluster", async () => {
  const cache = await connected(urlOf((await startCluster())[0]));
  const keyv = new Keyv(new KeyvStore(cache));
  const store = new SessionStore(cache);
  const sessions = (method, ...args) => promisify(store[method]).apply(store, args);
  const ids = [..."abcdefghij"];
  await cache.set("::a", '{"value":"from Keyv 5"}');
  await keyv.setMany(ids.slice(1).map((key) => ({ key, value: key, ttl: 3_600_000 })));
  for (const id of ids) await sessions("set", id, { cookie: {} });

  expect(await keyv.getMany(ids)).toEqual(["from Keyv 5", ...ids.slice(1)]);
  expect((await sessions("all")).map(({ id }) => id).sort()).toEqual(ids);
  await keyv.clear();
  expect(await cache.dbsize()).toBe(ids.length);
  await sessions("clear");
  expect(await cache.dbsize()).toBe(0);
});
