/**
 * One directory on the real disk, and the writes that it is owed.
 *
 * Every write is a key that is used once and is stored uncompressed. So a search of the raw bytes, which shares no code
 * with ebbdb, tells which files hold a write, and which writes the meddler has destroyed.
 */
import fs from "node:fs";
import { join } from "node:path";
import { type Random, randomBelow, seededRandom } from "../../../src/base/random.js";
import type { Cache } from "../../../src/entries/index.js";

const KEY = /write_\d{5}/g;
const USUAL_NAMES = { dbfilename: "dump.rdb", appenddirname: "appendonlydir", appendfilename: "appendonly.aof" };
const OWN_NAMES = { dbfilename: "shop.rdb", appenddirname: "journal", appendfilename: "shop.aof" };

/** Every file at or under `path`, with its bytes as text. A folder has null. */
export function filesUnder(path: string, found = new Map<string, string | null>()): Map<string, string | null> {
  const stat = fs.statSync(path, { throwIfNoEntry: false });
  if (stat?.isFile()) found.set(path, fs.readFileSync(path, "latin1"));
  else if (stat?.isDirectory()) {
    found.set(path, null);
    for (const name of fs.readdirSync(path)) filesUnder(join(path, name), found);
  }
  return found;
}

/** A temp file holds nothing that was acknowledged by it. */
export function keysUnder(path: string): Set<string> {
  const texts = [...filesUnder(path)]
    .filter(([file]) => !/[\\/]temp-[^\\/]*$/.test(file))
    .map(([, text]) => text ?? "");
  return new Set(texts.flatMap((text) => text.match(KEY) ?? []));
}

export class Scene {
  readonly random: Random;
  readonly dir: string;
  readonly names: typeof USUAL_NAMES;
  /** Acknowledged, not deleted since, and not destroyed by the meddler. */
  readonly owed = new Set<string>();
  /** Copies of the directory and backups, outside it. */
  readonly copies: string[] = [];
  /** What has happened, for the report of a failure. */
  readonly story: string[] = [];
  /** While only harmless things have been done, every start must be an ordinary one. */
  isUnharmed = true;
  /** What the next start must load, exactly: set by a close() that succeeds, and void after any harm. */
  promised: readonly string[] | undefined = [];
  private keyCount = 0;
  private pathCount = 0;

  constructor(
    private readonly root: string,
    seed: number,
  ) {
    this.random = seededRandom(seed);
    this.dir = join(root, "data");
    this.names = this.chance(0.2) ? OWN_NAMES : USUAL_NAMES;
  }

  get hasOwnNames(): boolean {
    return this.names === OWN_NAMES;
  }

  get dumpPath(): string {
    return join(this.dir, this.names.dbfilename);
  }

  get folder(): string {
    return join(this.dir, this.names.appenddirname);
  }

  chance(share: number): boolean {
    return this.random() < share;
  }

  below(limit: number): number {
    return randomBelow(this.random, limit);
  }

  pick<Choice>(choices: readonly Choice[]): Choice | undefined {
    return choices[this.below(choices.length)];
  }

  newKey(): string {
    return `write_${String(++this.keyCount).padStart(5, "0")}`;
  }

  /** A path outside the directory that has not been used. */
  newPath(): string {
    return join(this.root, `elsewhere-${++this.pathCount}`);
  }

  /** The paths in the log's folder whose names match. */
  logFiles(pattern: RegExp): string[] {
    const files = [...filesUnder(this.folder)].filter(([path, text]) => text !== null && pattern.test(path));
    return files.map(([path]) => path).filter((path) => path.startsWith(join(this.folder, this.names.appendfilename)));
  }

  /** Gives the function to call when an acknowledgement of all that the cache holds now has come. */
  acknowledgement(cache: Cache): () => void {
    // Redis's commands have no checksum, so a changed byte can make a key that nobody wrote.
    const keys = cache.keys().filter((key) => key.match(KEY)?.[0] === key);
    return () => {
      for (const key of keys) this.owed.add(key);
    };
  }

  /** Runs an act of the meddler, and forgives the writes that it takes out of the directory. */
  async forgiving(act: () => unknown): Promise<void> {
    const before = keysUnder(this.dir);
    const forgive = (): void => {
      const after = keysUnder(this.dir);
      for (const key of before) if (!after.has(key)) this.owed.delete(key);
    };
    // Not a moment later than need be, or what a cache goes on to destroy would be forgiven too.
    const result = act();
    if (result instanceof Promise) await result;
    forgive();
  }
}
