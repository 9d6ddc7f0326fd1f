import keyvTestSuite, { keyvIteratorTests } from "@keyv/test-suite";
import { createCache } from "cache-manager";
import Keyv from "keyv";
import * as vitest from "vitest";
import { KeyvStore } from "../../src/adapters/keyv.js";
import { open } from "../../src/index.js";
import { connect } from "../../src/remote/index.js";
import { noRedis, startRedis } from "../support/redis.js";
import { urlOf } from "../support/redis-topologies.js";

const { afterAll, describe, expect, onTestFinished, test } = vitest;

describe("Keyv's compliance suite", async () => {
  const cache = await open();
  afterAll(() => cache.close());
  keyvTestSuite(vitest, Keyv, () => new KeyvStore(cache));
  keyvIteratorTests(vitest, Keyv, () => new KeyvStore(cache));
});

const backends = [
  { name: "the embedded cache", openCache: open },
  { name: "a real Redis", skip: noRedis, openCache: async () => connect(urlOf(await startRedis())) },
];

for (const { name, skip, openCache } of backends) {
  describe.skipIf(skip)(`on ${name}`, () => {
    const freshCache = async () => {
      const cache = await openCache();
      onTestFinished(() => cache.close());
      return cache;
    };

    test("cache-manager wraps a function, and its lifetime becomes the key's", async () => {
      const cache = await freshCache();
      const manager = createCache({ stores: [new Keyv({ store: new KeyvStore(cache) })], ttl: 3_600_000 });
      let calls = 0;
      const wrapped = () => manager.wrap("user", async () => ({ call: ++calls }));
      expect([await wrapped(), await wrapped()]).toEqual([{ call: 1 }, { call: 1 }]);
      expect(await cache.ttl("keyv::keyv:user")).toBeGreaterThan(3000);
      await manager.mset([{ key: "b", value: 2 }]);
      await manager.del("user");
      expect(await manager.mget(["user", "b"])).toEqual([undefined, 2]);
      await manager.disconnect();
      expect(await cache.dbsize(), "the cache is still open").toBe(1);
    });

    test.each([{ namespace: "a*" }, { namespace: "a", useKeyPrefix: false }, { namespace: undefined }])(
      "with %j, iterator and clear reach this Keyv's keys and no others",
      async (options) => {
        const cache = await freshCache();
        await cache.set("a:own", "1");
        await new Keyv({ store: new KeyvStore(cache), namespace: "ab" }).set("k", 1);
        const keyv = new Keyv({ store: new KeyvStore(cache), ...options });
        await keyv.setMany(Array.from({ length: 1100 }, (_, i) => ({ key: `k${i}`, value: i })));
        const values = [];
        for await (const [, value] of keyv.iterator()) values.push(value);
        expect(values).toHaveLength(1100);
        await keyv.clear();
        expect((await cache.keys()).sort()).toEqual(["a:own", "ab::ab:k"]);
      },
    );
  });
}

test("a forgotten await is named", async () => {
  const opening = open();
  expect(() => new KeyvStore(opening)).toThrow("await it first");
  await (await opening).close();
});
