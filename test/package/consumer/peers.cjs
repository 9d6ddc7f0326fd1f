/** Uses each optional peer once, against the Cluster at argv[2]. */
const { promisify } = require("node:util");
const { SessionStore } = require("ebbdb/express-session");
const { KeyvStore } = require("ebbdb/keyv");
const { connect } = require("ebbdb/remote");
const Keyv = require("keyv");

connect(process.argv[2]).then(async (cache) => {
  await cache.mset({ a: "1", b: "2", c: "3" });
  for (const key of ["x", "y", "z"]) await cache.hset(key, { field: "é" });
  const big = await cache.incrby("a", 2n ** 60n);

  const keyv = new Keyv({ store: new KeyvStore(cache) });
  await keyv.set("k", { n: 1 }, 60_000);
  const entries = [];
  for await (const entry of keyv.iterator()) entries.push(entry);

  const store = new SessionStore(cache);
  await promisify(store.set).call(store, "id", { cookie: {}, user: "ada" });
  const { user } = await promisify(store.get).call(store, "id");

  console.log(JSON.stringify([String(big), await cache.hgetall("z"), entries, user, await cache.dbsize()]));
  await cache.close();
});
