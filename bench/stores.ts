/** The stores that live in the benchmark's process, each set up as its own docs advise, at the nearest durability. */
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";

export const TTL_MS = 3_600_000;

export interface KeyValueStore {
  /** Stores with a lifetime of TTL_MS. */
  set(key: string, value: string): void;
  get(key: string): string | undefined;
  /** Commits the writes so far, to the point where a killed process keeps them. */
  endBatch(): Promise<unknown>;
  close(): unknown;
}

export interface StoreSetup {
  readonly dir: string;
  /** lru-cache needs to know. ebbdb is told only where `evicts` is set. */
  readonly capacity: number;
  readonly evicts?: boolean;
}

const DEADLINE_DIGITS = 13;

export const stores = {
  async ebbdb({ dir, capacity, evicts }) {
    const { open } = await import("ebbdb");
    const cache = await open(evicts ? { dir, maxKeys: capacity, maxmemoryPolicy: "allkeys-lru" } : { dir });
    return {
      set: (key, value) => cache.set(key, value, { ttlMs: TTL_MS }),
      get: (key) => cache.get(key),
      endBatch: nextTurn,
      close: () => cache.close(),
    };
  },

  async "lru-cache"({ capacity }) {
    const { LRUCache } = await import("lru-cache");
    const cache = new LRUCache<string, string>({ max: capacity, ttl: TTL_MS });
    return {
      set: (key, value) => cache.set(key, value),
      get: (key) => cache.get(key),
      endBatch: nextTurn,
      close: () => cache.clear(),
    };
  },

  async "better-sqlite3"({ dir }) {
    const { default: Database } = await import("better-sqlite3");
    const db = new Database(join(dir, "cache.db"));
    db.pragma("journal_mode = WAL");
    db.pragma("synchronous = NORMAL");
    db.pragma("mmap_size = 1000000000");
    db.exec(
      "CREATE TABLE IF NOT EXISTS cache (key TEXT PRIMARY KEY, value TEXT, deadline INTEGER) WITHOUT ROWID; BEGIN",
    );
    const insert = db.prepare("INSERT OR REPLACE INTO cache VALUES (?, ?, ?)");
    const select = db.prepare<unknown[], string>("SELECT value FROM cache WHERE key = ? AND deadline >= ?").pluck();
    return {
      set: (key, value) => insert.run(key, value, Date.now() + TTL_MS),
      get: (key) => select.get(key, Date.now()),
      endBatch: () => nextTurn(db.exec("COMMIT; BEGIN")),
      close: () => db.close(),
    };
  },

  async lmdb({ dir }) {
    const { open } = await import("lmdb");
    // An entry's version holds its deadline. Commits resolve before their fsync, which overlaps the next ones.
    const db = open<string, string>({ path: dir, encoding: "string", useVersions: true });
    let lastWrite: Promise<unknown> | undefined;
    return {
      set: (key, value) => (lastWrite = db.put(key, value, Date.now() + TTL_MS)),
      get(key) {
        const entry = db.getEntry(key);
        return (entry?.version ?? 0) >= Date.now() ? entry?.value : undefined;
      },
      endBatch: async () => lastWrite,
      close: () => db.close(),
    };
  },

  async "classic-level"({ dir }) {
    const { ClassicLevel } = await import("classic-level");
    const db = new ClassicLevel(dir, { cacheSize: 256 << 20 });
    await db.open();
    let batch = db.batch();
    return {
      set: (key, value) => batch.put(key, `${Date.now() + TTL_MS}${value}`),
      get(key) {
        const stored = db.getSync(key);
        return Number(stored?.slice(0, DEADLINE_DIGITS)) >= Date.now() ? stored?.slice(DEADLINE_DIGITS) : undefined;
      },
      async endBatch() {
        await batch.write();
        batch = db.batch();
      },
      close: () => db.close(),
    };
  },
} satisfies Record<string, (setup: StoreSetup) => Promise<KeyValueStore>>;

export type StoreName = keyof typeof stores;

export const openStore = (name: StoreName, setup: StoreSetup): Promise<KeyValueStore> => stores[name](setup);
