/**
 * The file of changes, `ebbdb.<id>.changes`, by which a guest knows that its copies are right without asking the owner.
 *
 * Invariant: the owner appends a change before anybody can hear of it, and a guest reads the file's end before each hit.
 * So neither a lease nor a clock is needed, and it does not matter whether the owner is busy or the guest yields.
 *
 * The file is one byte of 0xFF and then frames, each of which ends in 0xFF too. A guest reads from the last byte that it
 * has seen. That byte alone means that nothing has changed. Anything else in its place means that the file has ended,
 * and the guest drops its copies. So to end a file is to truncate it, which works on a full disk. An owner does that
 * when it leaves or cannot append, and whoever takes the directory's lock does it for an owner that was killed.
 *
 * It is not the log, so that rewrites, torn tails and the AOF being off are nothing to it. It is never synced.
 */
import fs from "node:fs";
import { basename, join } from "node:path";
import { type ByteString, rawBuffer } from "../base/bytes.js";
import { monotonicMs } from "../base/slices.js";
import { idOf, statIfPresent } from "../disk/lock/file-identity.js";
import type { Database } from "../engine/database.js";
import { ValueType } from "../engine/keyspace/entry.js";
import { viewString } from "../engine/values/strings.js";
import type { Store } from "../store/store.js";
import { type Frame, FrameReader, FrameWriter, wholeFramesEnd, writeFrameAt } from "./frames.js";
import { createPrivate, randomId, removeQuietly } from "./rendezvous.js";

/** A file's name, its identity on the disk, and a byte in it. A copy of the directory has the name, and never changes. */
export type Place = readonly [name: string, fileId: string, atBytes: number];

/** A frame's first item. */
const Kind = {
  /** For each key: its database, its name, its value or null or UNTOLD, and its deadline. */
  keys: 1,
  everything: 2,
  /** The Place where the changes go on. */
  moved: 3,
} as const;
const UNTOLD = 0;
const LAST_ITEM = -1;
const LAST_BYTE = 0xff;

const MAX_FILE_BYTES = 4 * 1024 * 1024;
/** A guest that has missed more drops its copies, and reads none of it. */
const MAX_BEHIND_BYTES = 1024 * 1024;
/** One frame holds all that a batch changed, so that a unit shows whole. It must fit into one read. */
const READ_BYTES = 128 * 1024;
const MAX_FRAME_BYTES = READ_BYTES - 1024;
const MAX_READS_OF_HALF_FRAMES = 20;
const MAX_KEYS_PER_FRAME = 8192;
/** Every guest reads every value, whether it has a copy or not. */
const MAX_VALUE_BYTES = 1024;
const MAX_VALUE_BYTES_PER_FRAME = 32 * 1024;
/** An open file cannot show that its directory was replaced. Owner and guest each look this often. */
export const LOOK_AT_PATH_MS = 200;

const LENT_BITS = 2 ** 20;

function bitOf(key: ByteString): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 15)) & (LENT_BITS - 1);
}

function isAtPath(dir: string, name: string, fileId: string): boolean {
  try {
    const stats = statIfPresent(join(dir, name));
    return stats !== undefined && idOf(stats) === fileId;
  } catch {
    return false;
  }
}

interface OpenFile {
  readonly fd: number;
  readonly name: string;
  readonly fileId: string;
  atBytes: number;
}

/** The last moment at which a copy of the key holds. It is long past for a key that holds no string. */
export function copyDeadlineOf({ table, engine }: Database, key: ByteString): number {
  const entry = table.find(engine.probe.load(key));
  if (entry === 0) return Number.POSITIVE_INFINITY;
  return table.typeOf(entry) === ValueType.string ? table.deadlineOf(entry) : Number.NEGATIVE_INFINITY;
}

/** The owner's end. */
export class ChangeWriter {
  #file: OpenFile | undefined = undefined;
  readonly #frame = new FrameWriter();
  /** A filter of the keys that a guest may have a copy of. A change to any other need not be told. */
  readonly #lent = new Uint8Array(LENT_BITS / 8);
  /** While a batch runs, its changes wait for the log. */
  #isGathering = false;
  #keys: ByteString[] = [];
  /** Undefined where the value is not to be told. */
  #databases: (Database | undefined)[] = [];
  #hasEverythingChanged = false;
  #retryAtMs = 0;

  constructor(
    private readonly dir: string,
    private readonly store: Store,
  ) {
    store.events.on("clockStep", this.#onEverything, { isInternal: true });
  }

  /** Where a guest that starts to follow now is to begin. Undefined while the disk refuses. */
  offer(): Place | undefined {
    if (this.#file !== undefined && !isAtPath(this.dir, this.#file.name, this.#file.fileId)) this.end();
    if (this.#file === undefined && monotonicMs() >= this.#retryAtMs) this.#use(this.#create());
    return this.#file && [this.#file.name, this.#file.fileId, this.#file.atBytes];
  }

  lend(key: ByteString): void {
    if (this.#file === undefined) return;
    this.store.engine.keyEvents.toggle(this.#onKey, true);
    const bit = bitOf(key);
    this.#lent[bit >>> 3] |= 1 << (bit & 7);
  }

  gather(): void {
    this.#isGathering = true;
  }

  /** Ends `gather`. A value is told only if it is in the log, so that no guest reads what a kill could take back. */
  publish(areLogged: boolean): void {
    this.#isGathering = false;
    if (this.#keys.length === 0 && !this.#hasEverythingChanged) return;
    const frame = this.#frame;
    if (!this.#hasEverythingChanged) this.#addKeys(areLogged);
    if (this.#hasEverythingChanged) frame.add(Kind.everything);
    this.#keys = [];
    this.#databases = [];
    this.#hasEverythingChanged = false;
    this.#append();
    if (this.#file !== undefined && this.#file.atBytes > MAX_FILE_BYTES) this.#move(this.#file);
  }

  /** Every guest drops its copies at its next look. */
  end(): void {
    const file = this.#file;
    if (file === undefined) return;
    try {
      fs.ftruncateSync(file.fd);
    } catch {
      // Without its name, it ends at the guests' next look at the path.
    }
    this.#use(undefined);
    this.#lent.fill(0);
  }

  readonly #onKey = (db: Database, key: ByteString): void => {
    const bit = bitOf(key);
    if ((this.#lent[bit >>> 3] & (1 << (bit & 7))) !== 0) this.#note(key, db);
  };

  /** A namespace's copy rests on more keys than its reader names, so all of theirs count as lent. */
  readonly #onNamespaceKey = (key: ByteString): void => this.#note(key, undefined);

  readonly #onEverything = (): void => {
    this.#hasEverythingChanged = true;
    this.#publishUnlessBusy();
  };

  /** For changes that no batch made: expiry, eviction, a Redis client's or a master's writes. */
  readonly #publishUnlessBusy = (): void => {
    if (!this.#isGathering && !this.store.engine.isInUnit) this.publish(false);
  };

  #note(key: ByteString, db: Database | undefined): void {
    const last = this.#keys.length - 1;
    if (this.#hasEverythingChanged || (last >= 0 && this.#keys[last] === key && this.#databases[last] === db)) return;
    this.#keys.push(key);
    this.#databases.push(db);
    this.#hasEverythingChanged = last >= MAX_KEYS_PER_FRAME;
    this.#publishUnlessBusy();
  }

  #addKeys(tellsValues: boolean): void {
    const frame = this.#frame;
    frame.add(Kind.keys);
    for (let i = 0; i < this.#keys.length; i++) {
      const key = this.#keys[i];
      const db = this.#databases[i];
      frame.add(db?.index ?? 0);
      frame.add(key);
      if (tellsValues && db !== undefined && frame.lengthBytes < MAX_VALUE_BYTES_PER_FRAME) this.#addValue(db, key);
      else for (let left = 2; left > 0; left--) frame.add(UNTOLD);
      if (frame.lengthBytes <= MAX_FRAME_BYTES) continue;
      frame.take();
      this.#hasEverythingChanged = true;
      return;
    }
  }

  #addValue(db: Database, key: ByteString): void {
    const { table } = db;
    const entry = table.find(db.engine.probe.load(key));
    const value = entry !== 0 && table.typeOf(entry) === ValueType.string ? viewString(db, entry) : undefined;
    const isTold = entry === 0 || (value !== undefined && value.length <= MAX_VALUE_BYTES);
    this.#frame.add(isTold ? (value?.toString("latin1") ?? null) : UNTOLD);
    this.#frame.add(entry === 0 ? Number.POSITIVE_INFINITY : table.deadlineOf(entry));
  }

  /** By position, so that a file which somebody has cut short gets a hole, and no guest takes it for whole. */
  #append(): void {
    this.#frame.add(LAST_ITEM);
    const frame = this.#frame.take();
    const file = this.#file;
    if (file === undefined) return;
    if (writeFrameAt(file.fd, frame, file.atBytes)) file.atBytes += frame.length;
    else {
      this.end();
      this.#retryAtMs = monotonicMs() + LOOK_AT_PATH_MS;
    }
  }

  #move(old: OpenFile): void {
    const next = this.#create();
    if (next !== undefined) {
      for (const item of [Kind.moved, next.name, next.fileId, next.atBytes]) this.#frame.add(item);
      this.#append();
      if (this.#file === old) this.#use(next);
      else this.#discard(next);
    } else this.end();
  }

  #create(): OpenFile | undefined {
    const name = `ebbdb.${randomId()}.changes`;
    const fd = createPrivate(join(this.dir, name));
    if (fd !== undefined) {
      const file = { fd, name, fileId: idOf(fs.fstatSync(fd, { bigint: true })), atBytes: 1 };
      if (writeFrameAt(fd, String.fromCharCode(LAST_BYTE), 0)) return file;
      this.#discard(file);
    }
    this.#retryAtMs = monotonicMs() + LOOK_AT_PATH_MS;
    return undefined;
  }

  #use(file: OpenFile | undefined): void {
    if (this.#file !== undefined) this.#discard(this.#file);
    this.#file = file;
    const { tags, keyEvents, tableExchanges } = this.store.engine;
    if (file === undefined) keyEvents.toggle(this.#onKey, false);
    tags.ownKeyChanges.toggle(this.#onNamespaceKey, file !== undefined);
    this.store.unitEnds.toggle(this.#publishUnlessBusy, file !== undefined);
    tableExchanges.toggle(this.#onEverything, file !== undefined);
  }

  #discard({ fd, name }: OpenFile): void {
    fs.closeSync(fd);
    removeQuietly(join(this.dir, name));
  }
}

export interface ChangeListener {
  /** `value` is undefined where the file does not tell it, and null for a key that is gone. */
  onChanged(db: number, key: ByteString, value: ByteString | null | undefined, deadlineMs: number): void;
  /** Any key may have changed. */
  onDoubt(): void;
}

let readBuffer: Buffer | undefined;

/** The guest's end. */
export class ChangeReader {
  #file: OpenFile | undefined = undefined;
  #frames = this.#newFrameReader();
  #lookAtMs = 0;

  constructor(
    private readonly dir: string,
    private readonly listener: ChangeListener,
  ) {}

  get isFollowing(): boolean {
    return this.#file !== undefined;
  }

  /** Whether it is worth asking the owner for a Place. */
  get wantsPlace(): boolean {
    return this.#file === undefined && monotonicMs() >= this.#lookAtMs;
  }

  follow([given, fileId, atBytes]: Place): void {
    this.#close();
    this.#lookAtMs = monotonicMs() + LOOK_AT_PATH_MS;
    const name = basename(given);
    try {
      const fd = fs.openSync(join(this.dir, name), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
      this.#file = { fd, name, fileId, atBytes };
      if (idOf(fs.fstatSync(fd, { bigint: true })) === fileId) return;
    } catch {}
    this.#close();
    this.listener.onDoubt();
  }

  stop(): void {
    this.#close();
    this.#lookAtMs = 0;
    this.listener.onDoubt();
  }

  /** Tells the listener of every change so far. False if that cannot be done, and the copies have been dropped. */
  catchUp(nowMs: number): boolean {
    if (this.#file === undefined) return false;
    try {
      if (this.#readToEnd() && (nowMs < this.#lookAtMs || this.#lookAtPath(nowMs))) return true;
    } catch {
      this.#frames = this.#newFrameReader();
    }
    this.stop();
    return false;
  }

  #readToEnd(): boolean {
    readBuffer ??= rawBuffer(Buffer.allocUnsafeSlow(READ_BYTES));
    let triesLeft = MAX_READS_OF_HALF_FRAMES;
    for (let file = this.#file; file !== undefined; file = this.#file) {
      const readBytes = fs.readSync(file.fd, readBuffer, 0, READ_BYTES, file.atBytes - 1);
      if (readBytes === 0 || readBuffer[0] !== LAST_BYTE) return false;
      if (readBytes === 1) return true;
      const hasMore = readBytes === READ_BYTES;
      if (hasMore && fs.fstatSync(file.fd).size - file.atBytes > MAX_BEHIND_BYTES) return false;
      const end = wholeFramesEnd(readBuffer, 1, readBytes, READ_BYTES);
      file.atBytes += end - 1;
      this.#frames.push(readBuffer.subarray(1, end));
      if (hasMore || this.#file !== file) continue;
      if (end === readBytes) return true;
      // Half a frame is being written this moment, or the file has been cut.
      if (--triesLeft === 0) return false;
    }
    return false;
  }

  #lookAtPath(nowMs: number): boolean {
    this.#lookAtMs = nowMs + LOOK_AT_PATH_MS;
    const { name, fileId } = this.#file as OpenFile;
    return isAtPath(this.dir, name, fileId);
  }

  #newFrameReader(): FrameReader {
    return new FrameReader((frame) => this.#onFrame(frame));
  }

  #onFrame(frame: Frame): void {
    const last = frame.length - 1;
    if (frame[last] !== LAST_ITEM || frame[0] === Kind.everything) this.listener.onDoubt();
    else if (frame[0] === Kind.moved) this.follow(frame.slice(1) as unknown as Place);
    else {
      for (let i = 1; i < last; i += 4) {
        const value = frame[i + 2] === UNTOLD ? undefined : (frame[i + 2] as ByteString | null);
        this.listener.onChanged(frame[i] as number, frame[i + 1] as ByteString, value, frame[i + 3] as number);
      }
    }
  }

  #close(): void {
    if (this.#file !== undefined) fs.closeSync(this.#file.fd);
    this.#file = undefined;
  }
}
