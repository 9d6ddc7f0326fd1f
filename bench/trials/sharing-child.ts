/** One process of the sharing trials. It connects as its arguments say, and then runs each task that it is sent. */
import { openStore, type StoreName, TTL_MS } from "../stores.js";
import { expectEqual, keyAt, scattered, valueAt } from "../workload.js";

export type ClientName = "ebbdb" | "ioredis" | "lmdb" | "better-sqlite3";

export type Task =
  | { readonly kind: "fill"; readonly keyCount: number }
  /** Gives calls a second, made `width` at a time. */
  | { readonly kind: "get" | "set"; readonly keyCount: number; readonly width: number; readonly runMs: number };

interface Client {
  get(key: string): unknown;
  set(key: string, value: string): unknown;
  /** For a store whose writes count only once they are committed. */
  commit?(): Promise<unknown>;
}

async function connect(name: ClientName, path: string): Promise<Client> {
  if (name === "ebbdb") {
    const cache = await (await import("ebbdb")).openShared({ dir: path });
    return { get: (key) => cache.get(key), set: (key, value) => cache.set(key, value, { ttlMs: TTL_MS }) };
  }
  if (name === "ioredis") {
    const redis = new (await import("ioredis")).Redis(path);
    return { get: (key) => redis.get(key), set: (key, value) => redis.set(key, value, "PX", TTL_MS) };
  }
  const { get, set, endBatch } = await openStore(name satisfies StoreName, { dir: path, capacity: 0 });
  return { get, set, commit: endBatch };
}

async function fill(client: Client, keyCount: number): Promise<number> {
  await Promise.all(Array.from({ length: keyCount }, (_, i) => client.set(keyAt(i), valueAt(i))));
  await client.commit?.();
  return keyCount;
}

async function callsPerSecond(
  client: Client,
  { kind, keyCount, width, runMs }: Exclude<Task, { kind: "fill" }>,
): Promise<number> {
  const keys = Array.from({ length: keyCount }, (_, i) => keyAt(i));
  const values = Array.from({ length: keyCount }, (_, i) => valueAt(i));
  let count = 0;
  let index = 0;
  const call = (): unknown => {
    index = scattered(count++, keyCount);
    return kind === "get" ? client.get(keys[index]) : client.set(keys[index], values[index]);
  };
  const startMs = performance.now();
  while (performance.now() - startMs < runMs) {
    const last = width === 1 ? await call() : (await Promise.all(Array.from({ length: width }, call))).at(-1);
    if (kind === "get") expectEqual("a value", last, values[index]);
    else if (client.commit !== undefined) await client.commit();
  }
  const seconds = (performance.now() - startMs) / 1000;
  await client.commit?.(); // It ends SQLite's read transaction.
  return count / seconds;
}

const client = await connect(process.argv[2] as ClientName, process.argv[3]);
process.on("disconnect", () => process.exit());
process.on("message", async (task: Task) => {
  process.send?.(await (task.kind === "fill" ? fill(client, task.keyCount) : callsPerSecond(client, task)));
});
process.send?.(0);
