import { createCache } from "cache-manager";
import Keyv from "keyv";
import { describe, expect, test } from "vitest";
import { KeyvStore } from "../../src/adapters/keyv.js";
import { everyCache } from "./caches.js";

for (const { name, skip, openCache } of everyCache) {
  describe.skipIf(skip)(`on ${name}`, () => {
    test("bytes and lone surrogates come back as they were stored", async () => {
      const store = new KeyvStore(await openCache());
      const values = [Buffer.of(0xff, 0, 0xc3), "\ufeff\ufffd é", "a\ud800"];
      for (const [i, value] of values.entries()) await store.set(String(i), value);
      expect(await store.getMany(["0", "1", "2"])).toEqual(values);
      await expect(store.set("a", { value: 1 })).rejects.toThrow("Leave Keyv's serialization on");
    });

    test("cache-manager wraps a function, and its lifetime becomes the key's", async () => {
      const cache = await openCache();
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
        const cache = await openCache();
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
