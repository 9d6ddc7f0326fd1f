/**
 * A disk in memory that loses power, fills up and fails on request.
 *
 * The fault model. At power loss:
 * - Synced bytes stay as they are, even in a sector that later writes share.
 * - A file's unsynced end may be gone, whole, or torn at any byte. Each of its 512-byte sectors may hold the new bytes,
 *   zeros or noise, whatever happened to the sectors before it. An unsynced cut may be undone.
 * - Each create, rename and removal since its directory's last fsync is kept or undone, whatever happened to the others.
 *   A rename is atomic. Syncing a file does not sync its name.
 * - An fsync covers what was written when it began, and nothing until it ends.
 * - Bytes that a failed fsync met can still be read, but later fsyncs do not write them.
 *
 * Not modelled: decay of synced bytes (use `writeFile`), a disk that lies about fsync, and another file's old blocks
 * showing through.
 */
import { basename, dirname } from "node:path";
import { UsageError } from "../base/errors.js";
import { randomBelow, seededRandom } from "../base/random.js";
import { nextTurn } from "../base/slices.js";
import type { AppendFile, FileStat, FileSystem, LockResult, ReadFile } from "../disk/file-system.js";
import { SimulatedFile } from "./simulated-file.js";
import { DIRECTORY, keyOf, SimulatedNames } from "./simulated-names.js";

/** Options of a SimulatedDisk. */
export interface SimulatedDiskOptions {
  /** Fixes what power loss does to unsynced data. Default 1. */
  readonly seed?: number;
  /** Power fails at the operation with this number, from 0, and every call from then on throws. Default: never. */
  readonly cutAtOperation?: number;
  /** The total size of all files, in bytes, past which writes fall short with ENOSPC. Default: no limit. */
  readonly capacityBytes?: number;
}

/** The calls that change a disk, which are those that it counts and can be told to fail. */
export type DiskOperation = (typeof OPERATIONS)[number];

const OPERATIONS = ["create", "append", "truncate", "sync", "rename", "remove", "syncDirectory"] as const;

const systemError = (code: string, what: string): Error => Object.assign(new Error(`${code}: ${what}`), { code });

/** A FileSystem for tests. Pass it to `open()` as `fileSystem`, with any `dir`. */
export class SimulatedDisk implements FileSystem {
  /** How many operations have been tried. */
  operationCount = 0;
  /** Whether power has failed, or the process that used this disk was killed. */
  hasLostPower = false;
  /** The limit on the total size of all files, in bytes. Raise it to let space return. */
  capacityBytes: number;
  private names = new SimulatedNames();
  private powerError: Error | undefined = undefined;
  private readonly seed: number;
  private readonly cutAtOperation: number;
  private readonly owners = new Map<string, string>();
  private readonly plannedFaults = new Map<DiskOperation, { code: string; times: number }>();

  constructor({ seed = 1, cutAtOperation, capacityBytes }: SimulatedDiskOptions = {}) {
    this.seed = seed;
    this.cutAtOperation = cutAtOperation ?? Number.POSITIVE_INFINITY;
    this.capacityBytes = capacityBytes ?? Number.POSITIVE_INFINITY;
  }

  /** The total size of all files, in bytes. */
  get usedBytes(): number {
    let totalBytes = 0;
    for (const node of this.names.visible.values()) if (node !== DIRECTORY) totalBytes += node.bytes.length;
    return totalBytes;
  }

  /** Cuts the power now. */
  cutPower(): void {
    this.hasLostPower = true;
  }

  /** Cuts the power if it is on, and returns the disk as the next boot finds it. The same seed gives the same disk. */
  reboot(options: SimulatedDiskOptions = {}): SimulatedDisk {
    const next = this.successor(options);
    next.names = this.names.afterPowerLoss(seededRandom(next.seed));
    return next;
  }

  /** Like `kill -9`: returns the disk as the next process finds it, with nothing lost, nothing synced and no locks. */
  killProcess(options: SimulatedDiskOptions = {}): SimulatedDisk {
    const next = this.successor(options);
    next.names = this.names;
    return next;
  }

  /** Makes the next operation of a kind fail, or the next `times` of them: 0 ends it. `code` is EIO by default. */
  failNext(operation: DiskOperation, { code = "EIO", times = 1 }: { code?: string; times?: number } = {}): void {
    if (!OPERATIONS.includes(operation)) throw new UsageError(`failNext() takes one of ${OPERATIONS.join(", ")}.`);
    this.plannedFaults.set(operation, { code, times });
  }

  /** A copy of a file's bytes. It works without power too. */
  readFile(path: string): Buffer {
    return Buffer.from(this.fileAt(path).bytes);
  }

  /** Puts a file in place, with its directories, already synced. For fixtures and for damage. */
  writeFile(path: string, contents: string | Uint8Array): void {
    this.names.plant(keyOf(path), new SimulatedFile(typeof contents === "string" ? Buffer.from(contents) : contents));
  }

  /** See FileSystem. */
  openForAppend(path: string): AppendFile {
    this.checkPower();
    if (!this.names.visible.has(keyOf(path))) this.create(path, new SimulatedFile());
    const file = this.fileAt(path);
    return {
      append: (bytes) => this.append(file, bytes, path),
      appendInBackground: (bytes) => nextTurn().then(() => this.append(file, bytes, path)),
      truncate: (lengthBytes) => {
        this.begin("truncate", path);
        file.truncate(lengthBytes);
      },
      sync: () => {
        const finish = file.beginSync();
        return nextTurn().then(() => this.sync(file, finish, path));
      },
      syncNow: () => this.sync(file, file.beginSync(), path),
      close: async () => {},
    };
  }

  /** See FileSystem. */
  openForRead(path: string): ReadFile {
    this.checkPower();
    const file = this.fileAt(path);
    return {
      sizeBytes: file.bytes.length,
      read: async (into, offsetBytes) => {
        this.checkPower();
        return file.bytes.subarray(offsetBytes).copy(into);
      },
      close: async () => {},
    };
  }

  /** See FileSystem. */
  stat(path: string): FileStat | undefined {
    this.checkPower();
    const node = this.names.visible.get(keyOf(path));
    if (node === undefined) return undefined;
    // A simulated file is only ever appended to, cut or replaced, so its id and length say all.
    return node === DIRECTORY
      ? { id: keyOf(path), sizeBytes: 0, modifiedAtMs: 0 }
      : { id: node.id, sizeBytes: node.bytes.length, modifiedAtMs: 0 };
  }

  /** See FileSystem. */
  readNow(path: string, offsetBytes: number, maxBytes: number): Uint8Array {
    this.checkPower();
    return Buffer.from(this.fileAt(path).bytes.subarray(offsetBytes, offsetBytes + maxBytes));
  }

  /** See FileSystem. */
  list(path: string): string[] {
    this.checkPower();
    const dir = this.directoryAt(path);
    const children = [...this.names.visible.keys()].filter((key) => key !== dir && dirname(key) === dir);
    return children.map((key) => basename(key)).sort();
  }

  /** See FileSystem. */
  makeDirectory(path: string): void {
    this.checkPower();
    if (this.names.visible.has(keyOf(path))) throw systemError("EEXIST", `${path} exists`);
    this.create(path, DIRECTORY);
  }

  /** See FileSystem. */
  async rename(from: string, to: string): Promise<void> {
    await nextTurn();
    this.renameNow(from, to);
  }

  /** See FileSystem. */
  renameNow(from: string, to: string): void {
    this.begin("rename", from);
    if (this.names.visible.get(keyOf(to)) === DIRECTORY) throw systemError("EISDIR", `${to} is a directory`);
    this.directoryAt(dirname(to));
    this.names.change([
      [keyOf(from), undefined],
      [keyOf(to), this.fileAt(from)],
    ]);
  }

  /** See FileSystem. */
  async remove(path: string): Promise<void> {
    await nextTurn();
    this.removeNow(path);
  }

  /** See FileSystem. */
  removeNow(path: string): void {
    this.begin("remove", path);
    if (this.names.visible.get(keyOf(path)) === DIRECTORY) throw systemError("EISDIR", `${path} is a directory`);
    if (this.names.visible.has(keyOf(path))) this.names.change([[keyOf(path), undefined]]);
  }

  /** See FileSystem. */
  async syncDirectory(path: string): Promise<void> {
    const finish = this.names.beginSync(this.directoryAt(path));
    await nextTurn();
    this.begin("syncDirectory", path);
    finish();
  }

  /** See FileSystem. */
  syncDirectoryNow(path: string): void {
    const finish = this.names.beginSync(this.directoryAt(path));
    this.begin("syncDirectory", path);
    finish();
  }

  /** See FileSystem. */
  freeBytes(): number {
    return Math.max(0, this.capacityBytes - this.usedBytes);
  }

  /** See FileSystem. */
  lock(path: string, owner: string): LockResult {
    this.checkPower();
    const heldBy = this.owners.get(keyOf(path));
    if (heldBy !== undefined) return { heldBy };
    this.owners.set(keyOf(path), owner);
    return { isHeld: () => true, release: () => void this.owners.delete(keyOf(path)) };
  }

  private successor(options: SimulatedDiskOptions): SimulatedDisk {
    this.cutPower();
    const seed = options.seed ?? (Math.imul(this.seed, 0x2c9277b5) + this.operationCount + 1) | 0;
    return new SimulatedDisk({ capacityBytes: this.capacityBytes, ...options, seed });
  }

  private checkPower(): void {
    // One error serves every call, since making stack traces would be a tenth of a power-cut test.
    if (!this.hasLostPower) return;
    this.powerError ??= systemError("EIO", "the simulated disk has lost power");
    throw this.powerError;
  }

  /** Counts an operation, and throws if it is to fail. `onFault` then does the part of it that gets through. */
  private begin(operation: DiskOperation, path: string, onFault?: () => void): void {
    this.checkPower();
    const fault = this.plannedFaults.get(operation);
    if (this.operationCount++ === this.cutAtOperation) this.cutPower();
    else if (fault === undefined || fault.times <= 0) return;
    onFault?.();
    this.checkPower();
    const planned = fault as NonNullable<typeof fault>;
    planned.times--;
    throw systemError(planned.code, `simulated fault, ${operation} '${path}'`);
  }

  private create(path: string, node: SimulatedFile | typeof DIRECTORY): void {
    this.directoryAt(dirname(keyOf(path)));
    this.begin("create", path);
    this.names.change([[keyOf(path), node]]);
  }

  private append(file: SimulatedFile, bytes: Uint8Array, path: string): void {
    this.begin("append", path, () => {
      file.append(bytes.subarray(0, randomBelow(seededRandom(this.seed + this.operationCount), bytes.length)));
    });
    const freeBytes = Number.isFinite(this.capacityBytes) ? this.capacityBytes - this.usedBytes : bytes.length;
    file.append(bytes.subarray(0, Math.max(0, freeBytes)));
    if (bytes.length > freeBytes) throw systemError("ENOSPC", `no space left on device, write '${path}'`);
  }

  private sync(file: SimulatedFile, finish: () => void, path: string): void {
    this.begin("sync", path, () => this.hasLostPower || file.failSync());
    finish();
  }

  private fileAt(path: string): SimulatedFile {
    const node = this.names.visible.get(keyOf(path));
    if (node === undefined) throw systemError("ENOENT", `no such file, '${path}'`);
    if (node === DIRECTORY) throw systemError("EISDIR", `${path} is a directory`);
    return node;
  }

  private directoryAt(path: string): string {
    const node = this.names.visible.get(keyOf(path));
    if (node === undefined) throw systemError("ENOENT", `no such directory, '${path}'`);
    if (node !== DIRECTORY) throw systemError("ENOTDIR", `${path} is not a directory`);
    return keyOf(path);
  }
}
