/** What trials/start.ts times. With no arguments it does nothing, which gives the cost of Node itself. */
import { openStore, type StoreName } from "./stores.js";

const [name, dir] = process.argv.slice(2);
if (name !== undefined) {
  const store = await openStore(name as StoreName, { dir, capacity: 1000 });
  store.set("greeting", "hello");
  await store.endBatch();
  if (store.get("greeting") !== "hello") throw new Error(`${name} lost a write`);
  await store.close();
}
