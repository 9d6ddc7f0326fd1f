/** What the bundlers bundle. It prints what works: a cache in memory, the readers, one on disk, and compression. */
import { open } from "ebbdb";
import { readAof } from "ebbdb/aof";
import { readRdb } from "ebbdb/rdb";

async function visit(options) {
  const cache = await open(options);
  const visits = cache.incr("visits");
  await cache.close();
  return visits;
}

async function readFirst(items) {
  for await (const item of items) return String(item.key ?? item.args);
}

const uses = {
  memory: () => visit({}),
  rdb: () => readFirst(readRdb(Buffer.from(`REDIS0009\xfe\0\0\x01k\x01v\xff${"\0".repeat(8)}`, "latin1"))),
  aof: () => readFirst(readAof(Buffer.from("*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n"))),
  disk: () => visit({ dir: "data" }),
  compression: () => visit({ compression: true }),
};

async function main() {
  const results = {};
  for (const [name, use] of Object.entries(uses)) {
    results[name] = await use().catch((error) => `${error.code}: ${error.message}`);
  }
  console.log(JSON.stringify(results));
}

main();
