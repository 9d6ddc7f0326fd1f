/** One of the three workers. It waits for each call before it makes the next, and checks what it reads. */
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { openStore, TTL_MS } from "../stores.js";
import { expectEqual, keyAt, valueAt } from "../workload.js";
import { type Document, documentAt } from "./namespace-documents.js";
import type { ClientName } from "./sharing-child.js";

export interface Workload {
  readonly kind: "strings" | "documents" | "pages";
  readonly keyCount: number;
  readonly valueBytes?: number;
  /** Every so many calls, one is a write. */
  readonly writeEvery?: number;
  /** Otherwise a few keys get most of the calls. */
  readonly isUniform?: boolean;
}

export interface Task {
  readonly workload: Workload;
  /** "calls" gives calls a second. "busy" holds the event loop for 20 ms of each 25, as rendering does. */
  readonly role: "fill" | "read all" | "calls" | "busy";
  readonly runMs: number;
}

interface Client {
  get(key: string): unknown;
  set(key: string, value: string): unknown;
  document?(index: number): Promise<Document>;
  page?(index: number): Promise<Page | undefined>;
  setPage?(index: number, page: Page): unknown;
}

interface Page {
  readonly kind: string;
  readonly html: string;
  readonly headers: Record<string, string>;
}

const FILL_WIDTH = 500;
const tagsOf = (index: number): string[] => [`team:${index % 50}`];

async function connect(name: ClientName, path: string): Promise<Client> {
  if (name === "ebbdb") {
    const cache = await (await import("ebbdb")).openShared({ dir: path });
    const documents = cache.namespace<Document>("documents", { ttlMs: TTL_MS });
    const Handler = (await import("ebbdb/next")).createCacheHandler({ cache });
    return {
      get: (key) => cache.get(key),
      set: (key, value) => cache.set(key, value, { ttlMs: TTL_MS }),
      document: (index) => documents.fetch(index, () => documentAt(index), { tags: tagsOf(index) }),
      page: async (index) => (await new Handler().get<Page>(`/${index}`, { kind: "APP_PAGE" }))?.value ?? undefined,
      setPage: (index, page) => new Handler().set(`/${index}`, page),
    };
  }
  if (name === "ioredis") {
    const redis = new (await import("ioredis")).Redis(path);
    return { get: (key) => redis.get(key), set: (key, value) => redis.set(key, value, "PX", TTL_MS) };
  }
  if (name === "lmdb") {
    const { get, set } = await openStore(name, { dir: path, capacity: 0 });
    return { get, set };
  }
  // Each call is a transaction of its own: a longer one would not see the other workers' writes.
  const db = new (await import("better-sqlite3")).default(join(path, "cache.db"), { timeout: 60_000 });
  db.pragma("journal_mode = WAL");
  db.pragma("synchronous = NORMAL");
  db.pragma("mmap_size = 1000000000");
  db.exec("CREATE TABLE IF NOT EXISTS cache (key TEXT PRIMARY KEY, value TEXT, deadline INTEGER)");
  const insert = db.prepare("INSERT OR REPLACE INTO cache VALUES (?, ?, ?)");
  const select = db.prepare("SELECT value FROM cache WHERE key = ? AND deadline >= ?").pluck();
  return {
    get: (key) => select.get(key, Date.now()),
    set: (key, value) => insert.run(key, value, Date.now() + TTL_MS),
  };
}

/** A peer keeps a document or a page as JSON, and has no tags to check. */
function callsOf({ kind, keyCount, valueBytes = 64 }: Workload) {
  const keys = Array.from({ length: keyCount }, (_, i) => `${kind}:${valueBytes}:${keyAt(i)}`);
  const getJson = async (index: number) => JSON.parse((await client.get(keys[index])) as string);
  if (kind === "documents") {
    const document = client.document ?? getJson;
    return {
      read: document,
      check: (value: unknown, index: number) => (value as Document).id === index,
      write: client.document ?? ((index: number) => client.set(keys[index], JSON.stringify(documentAt(index)))),
    };
  }
  if (kind === "pages") {
    const setPage = client.setPage ?? ((index: number, page: Page) => client.set(keys[index], JSON.stringify(page)));
    const headersOf = (index: number) => ({ "x-next-cache-tags": [`_N_T_/${index}`, ...tagsOf(index)].join() });
    return {
      read: client.page ?? getJson,
      check: (value: unknown) => (value as Page).html.length === valueBytes,
      write: (index: number) =>
        setPage(index, { kind: "APP_PAGE", html: valueAt(index, valueBytes), headers: headersOf(index) }),
    };
  }
  const starts = keys.map((_, index) => valueAt(index, 1).charCodeAt(0));
  return {
    read: (index: number) => client.get(keys[index]),
    check: (value: unknown, index: number) =>
      (value as string).length === valueBytes && (value as string).charCodeAt(0) === starts[index],
    write: (index: number) => client.set(keys[index], valueAt(index, valueBytes)),
  };
}

async function run({ workload, role, runMs }: Task): Promise<number> {
  const { keyCount, writeEvery = 0, isUniform } = workload;
  const { read, check, write } = callsOf(workload);
  const startMs = performance.now();
  let count = 0;
  if (role === "fill" || role === "read all") {
    const call = role === "fill" ? write : read;
    for (let start = 0; start < keyCount; start += FILL_WIDTH) {
      await Promise.all(Array.from({ length: Math.min(FILL_WIDTH, keyCount - start) }, (_, i) => call(start + i)));
    }
  } else if (role === "busy") {
    while (performance.now() - startMs < runMs) {
      for (const untilMs = performance.now() + 20; performance.now() < untilMs; );
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  } else {
    while (count % 16 !== 0 || performance.now() - startMs < runMs) {
      const index = Math.floor((isUniform ? Math.random() : Math.random() ** 3) * keyCount);
      if (++count % writeEvery === 0) await write(index);
      else expectEqual("a value is right", check(await read(index), index), true);
    }
  }
  const seconds = (performance.now() - startMs) / 1000;
  await nextTurn();
  return count / seconds;
}

const client = await connect(process.argv[2] as ClientName, process.argv[3]);
process.on("disconnect", () => process.exit());
process.on("message", async (task: Task) => process.send?.(await run(task)));
process.send?.(0);
