/**
 * Takes the engine's effects to the end of the log, and syncs them when asked.
 *
 * Invariant: bytes reach the files in order, and nothing in a file counts as synced until the file before it is.
 * After a failed write the bytes wait, and a flush that succeeds ends the fault. After a failed fsync the system may have
 * dropped pages and will not say so again, so this appender writes nothing more.
 */

import { nextTurn } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import type { EffectLog, EffectSink } from "../engine/effect-log.js";
import { RespReader } from "../resp/reader.js";
import type { IncrFile } from "./incr-file.js";

export interface AppendFault {
  readonly operation: "append" | "fsync";
  readonly error: unknown;
  /** Whether only a new log can end it. */
  readonly isFinal: boolean;
}

/** These run in the middle of a drain, so they must not run commands. */
export interface AppenderListener {
  /** Throws where the log is not to grow by so much, which counts as a failed write. */
  checkRoom(addedBytes: number): void;
  onAppended(): void;
  onFaultChanged(appender: Appender): void;
  /** Gives the function to call when that fsync has ended, well or badly. */
  onSyncBegan(): () => void;
}

interface Waiters {
  readonly promise: Promise<void>;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** A replica cannot refuse its master's writes. Past this backlog we give the file up, and rewrite later. */
const MAX_BACKLOG_BYTES = 256 * 1024 * 1024;

/** A reader holds a whole batch while it checks it, so a huge transaction is split. */
const LARGE_BATCH_BYTES = 8 * 1024 * 1024;

/**
 * The offset at which each batch ends, in order. `units` holds whole commands and transactions. Recovery counts on two
 * rules. A SELECT ends its batch, which tells our torn batches from those that Redis has continued (foreign-writes.ts).
 * A transaction that is split starts a batch, so that cutting it off leaves no half batch behind.
 */
function batchEndsOf(units: Buffer, mayHoldSelect: boolean): number[] {
  if (units.length <= LARGE_BATCH_BYTES && !mayHoldSelect) return [units.length];
  const ends: number[] = [];
  const endAt = (offset: number): void => {
    if (offset > (ends.at(-1) ?? 0)) ends.push(offset);
  };
  const resp = new RespReader({ maxBulkBytes: Number.POSITIVE_INFINITY });
  let transactionStart = 0;
  resp.push(units);
  while (resp.next() !== undefined) {
    if (resp.argIs(0, "MULTI")) transactionStart = resp.offsetBytes;
    if (resp.argIs(0, "SELECT") || resp.endOffsetBytes - (ends.at(-1) ?? 0) > LARGE_BATCH_BYTES) {
      endAt(transactionStart);
      endAt(resp.endOffsetBytes);
    }
    if (resp.argIs(0, "EXEC")) transactionStart = 0;
  }
  endAt(units.length);
  return ends;
}

const stampOf = (nowMs: number): string => `#TS:${Math.max(0, Math.floor(nowMs / 1000))}\r\n`;

function newWaiters(): Waiters {
  let settle!: Omit<Waiters, "promise">;
  const promise = new Promise<void>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}

export class Appender implements EffectSink {
  fault: AppendFault | undefined = undefined;
  /** Earlier files that still need their last fsync, oldest first. */
  private readonly earlier: IncrFile[] = [];
  private second = Number.NaN;
  private notedAtMs = Number.NaN;
  /** Where in the pending effects a new second begins. */
  private stamps: { readonly atBytes: number; readonly line: string }[] = [];
  /** Those who wait for the next round of fsyncs. The round under way began too early for them. */
  private waiters: Waiters | undefined = undefined;
  /** Rounds and the closing of files, one after another. It never rejects. */
  private rounds: Promise<void> = Promise.resolve();

  constructor(
    private readonly effects: EffectLog,
    public current: IncrFile,
    private readonly listener: AppenderListener,
  ) {
    effects.addSink(this);
  }

  get unwrittenBytes(): number {
    return this.files.reduce((sum, file) => sum + file.unwrittenBytes, 0);
  }

  /** Call it after each unit, so that each comes under the `#TS` line of its own second. */
  noteUnit(nowMs: number): void {
    if (nowMs !== this.notedAtMs) this.noteTime(nowMs);
  }

  write(units: Buffer, mayHoldSelect: boolean): void {
    const { stamps } = this;
    if (stamps.length > 0) this.stamps = [];
    if (this.fault?.isFinal) return;
    const isOneBatch = stamps.length === 0 && !mayHoldSelect && units.length <= LARGE_BATCH_BYTES;
    if (isOneBatch && this.fault === undefined && this.current.unwrittenBytes === 0) this.writeBatch(units);
    else this.writeBatches(units, stamps, mayHoldSelect);
    this.listener.onAppended();
  }

  /** For units that were made before this appender was. */
  writeEarlier(units: Buffer, nowMs: number): void {
    this.stamps = [{ atBytes: 0, line: stampOf(nowMs) }];
    this.write(units, true);
  }

  private writeBatch(units: Buffer): void {
    const { current } = this;
    const { lengthBytes } = current;
    try {
      this.listener.checkRoom(units.length);
      current.writeBatch(units);
    } catch (error) {
      if (current.lengthBytes === lengthBytes) current.addBatch("", units);
      this.fail({ operation: "append", error, isFinal: false });
    }
  }

  private writeBatches(units: Buffer, stamps: Appender["stamps"], mayHoldSelect: boolean): void {
    this.frame("", units.subarray(0, stamps[0]?.atBytes), mayHoldSelect);
    for (const [i, { atBytes, line }] of stamps.entries()) {
      this.frame(line, units.subarray(atBytes, stamps[i + 1]?.atBytes), mayHoldSelect);
    }
    if (this.fault === undefined) this.writeOut();
    else if (this.unwrittenBytes > MAX_BACKLOG_BYTES) this.fail({ ...this.fault, isFinal: true });
  }

  /** Goes on in a new file, which the manifest already lists. Call it between units. */
  switchTo(next: IncrFile): void {
    this.effects.restartStream();
    next.addHandover(this.current);
    this.earlier.push(this.current);
    this.current = next;
    this.second = this.notedAtMs = Number.NaN;
    if (this.fault === undefined) this.writeOut();
  }

  /** Resolves once every unit so far is on stable storage, or rejects with the system's error. Calls share their fsyncs. */
  flush(): Promise<void> {
    if (this.fault?.isFinal) return Promise.reject(this.fault.error);
    if (this.effects.pendingBytes === 0 && this.isSynced && this.fault === undefined) return Promise.resolve();
    if (this.waiters === undefined) {
      this.waiters = newWaiters();
      this.rounds = this.rounds.then(() => this.runRound());
    }
    return this.waiters.promise;
  }

  /** Like `flush`, and holds the event loop meanwhile. */
  flushNow(): void {
    this.effects.drain();
    if (this.fault !== undefined) throw this.fault.error;
    if (this.isSynced) return;
    for (const file of this.files) {
      const ended = this.listener.onSyncBegan();
      try {
        file.file.syncNow();
      } catch (error) {
        this.fail({ operation: "fsync", error, isFinal: true });
        throw error;
      } finally {
        ended();
      }
      this.noteSynced(file, file.writtenBytes, file !== this.current);
    }
  }

  /** Begins an fsync that nobody waits for. It runs although the event loop does not, and `flush` still does its own. */
  syncAhead(): void {
    const syncing = this.current.file.sync().catch((error) => this.fail({ operation: "fsync", error, isFinal: true }));
    this.rounds = this.rounds.then(() => syncing);
  }

  /** For a process that is about to end: one more try for what the disk refused, then `flushNow`. */
  flushForExit(): void {
    if (this.fault?.isFinal === false && this.writeOut()) this.fault = undefined;
    this.flushNow();
    this.current.file.syncNow(); // The sync line, as in `close`.
  }

  /** Takes no more effects from this call on, syncs what it can, and closes the files. It never rejects. */
  async close(): Promise<void> {
    this.effects.removeSink(this);
    await this.flush().catch(ignoreError);
    await this.rounds;
    // The sync line behind the last fsync is synced too, or power loss could make a torn tail of it.
    const { file: last, writtenBytes, syncedBytes } = this.current;
    if (this.fault === undefined && writtenBytes > syncedBytes) await last.sync().catch(ignoreError);
    for (const { file } of this.files) await file.close().catch(ignoreError);
  }

  /** Like `close`, for files that are no longer ours: nothing more is written, and flushes reject with `error`. */
  abandon(error: unknown): Promise<void> {
    this.fail({ operation: "append", error, isFinal: true });
    return this.close();
  }

  private get files(): IncrFile[] {
    return [...this.earlier, this.current];
  }

  private get isSynced(): boolean {
    return this.earlier.length === 0 && this.current.syncedBytes >= this.current.dataEndBytes;
  }

  private noteTime(nowMs: number): void {
    if (this.effects.pendingBytes === this.effects.earlierBytes) return;
    this.notedAtMs = nowMs;
    const second = Math.floor(nowMs / 1000);
    if (second === this.second) return;
    this.second = second;
    this.stamps.push({ atBytes: this.effects.earlierBytes, line: stampOf(nowMs) });
  }

  private frame(stamp: string, units: Buffer, mayHoldSelect: boolean): void {
    if (units.length === 0) return;
    let start = 0;
    for (const end of batchEndsOf(units, mayHoldSelect)) {
      this.current.addBatch(start === 0 ? stamp : "", units.subarray(start, end));
      start = end;
    }
  }

  /** Returns whether the disk took everything. */
  private writeOut(): boolean {
    try {
      if (this.current.dataEndBytes > this.current.writtenBytes) this.listener.checkRoom(this.unwrittenBytes);
      for (const file of this.earlier) file.writeOut();
      this.current.writeOut();
      return true;
    } catch (error) {
      this.fail({ operation: "append", error, isFinal: false });
      return false;
    }
  }

  private async runRound(): Promise<void> {
    await nextTurn(); // Writers woken by the last round write again first, and so share this one.
    this.effects.drain();
    const { waiters } = this;
    if (waiters === undefined) return; // A fault has rejected them.
    const oldFault = this.fault;
    if (oldFault !== undefined && !this.writeOut()) return;
    this.waiters = undefined;
    try {
      if (!this.isSynced) await this.syncFiles();
    } catch (error) {
      this.fail({ operation: "fsync", error, isFinal: true });
    }
    if (this.fault?.isFinal) return waiters.reject(this.fault.error);
    if (oldFault !== undefined && this.fault === oldFault && this.writeOut()) {
      this.fault = undefined;
      this.listener.onFaultChanged(this);
    }
    waiters.resolve();
  }

  private async syncFiles(): Promise<void> {
    const goals = this.files.map((file) => ({ file, bytes: file.writtenBytes, isWhole: file !== this.current }));
    for (const { file, bytes, isWhole } of goals) {
      await file.file.sync().finally(this.listener.onSyncBegan());
      if (this.fault?.isFinal) return;
      this.noteSynced(file, bytes, isWhole);
    }
  }

  private noteSynced(file: IncrFile, syncedBytes: number, isWhole: boolean): void {
    const hadUnsyncedData = file.dataEndBytes > file.syncedBytes;
    file.syncedBytes = Math.max(file.syncedBytes, syncedBytes);
    if (isWhole && this.earlier[0] === file) {
      this.earlier.shift();
      this.rounds = this.rounds.then(() => file.file.close()).catch(ignoreError);
    } else if (file === this.current && hadUnsyncedData) {
      // Without this line, damage in the batches just synced could not be told from a torn tail.
      file.addSyncLine();
      if (this.fault === undefined) this.writeOut();
    }
  }

  private fail(fault: AppendFault): void {
    if (this.fault?.isFinal) return;
    this.fault = fault;
    if (fault.operation === "fsync") this.current.distrust();
    this.waiters?.reject(fault.error);
    this.waiters = undefined;
    this.listener.onFaultChanged(this);
  }
}
