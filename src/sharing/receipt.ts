/**
 * The file from which a guest learns what became of its last batch, however the owner went.
 *
 * The owner makes one for each guest, who opens it and removes its name. Before a batch that writes, the owner notes
 * there the batch's number and where the log ends. So after a kill, a batch has never run if its number is not there, or
 * if the log still ends at that byte. An owner that leaves in good order writes its last replies there instead, since a
 * socket cannot promise to deliver them: it may be full, and Node drops what it has yet to read when a write fails.
 */
import fs from "node:fs";
import { basename, join, relative } from "node:path";
import { toByteString, toText } from "../base/bytes.js";
import type { LogEnd } from "../directory/persistence.js";
import { type EncodedFrame, encodeFrame, type Frame, framesIn, writeFrameAt } from "./frames.js";
import { FromOwner } from "./protocol.js";
import { createPrivate, randomId, removeQuietly } from "./rendezvous.js";

/** The batch's number, then the log's file and its size. Without those two, the batch may be anywhere. */
const BEGAN = 100;
/** The AOF is off, so there is no log to prove anything. */
const UNLOGGED = 101;

/** The owner's end. A disk that refuses leaves no file or an empty one, which proves nothing. */
export class ReceiptWriter {
  readonly name = `ebbdb.${randomId()}.receipt`;
  #fd: number | undefined;
  #isUnlogged = false;
  #log = { path: "", name: "" };

  constructor(private readonly dir: string) {
    this.#fd = createPrivate(join(dir, this.name));
    this.noteBatch(0, undefined);
  }

  noteBatch(batchNumber: number, end: LogEnd | undefined): void {
    this.#isUnlogged = false;
    // By its name in the directory, which a second container may have at another path.
    if (end !== undefined && end.path !== this.#log.path) {
      this.#log = { path: end.path, name: toByteString(relative(this.dir, end.path)) };
    }
    this.write(encodeFrame(end ? [BEGAN, batchNumber, this.#log.name, end.sizeBytes] : [BEGAN, batchNumber]));
  }

  noteUnlogged(): void {
    if (!this.#isUnlogged) this.write(encodeFrame([UNLOGGED]));
    this.#isUnlogged = true;
  }

  write(...frames: EncodedFrame[]): void {
    const fd = this.#fd;
    if (fd === undefined) return;
    let atBytes = 0;
    for (const frame of frames)
      atBytes = atBytes >= 0 && writeFrameAt(fd, frame, atBytes) ? atBytes + frame.length : -1;
    if (atBytes >= 0) return;
    // What the file said before must not stand.
    try {
      fs.ftruncateSync(fd);
    } catch {
      // A disk that refuses this refuses the log's writes too.
    }
  }

  close(): void {
    if (this.#fd !== undefined) fs.closeSync(this.#fd);
    this.#fd = undefined;
    removeQuietly(join(this.dir, this.name));
  }
}

export interface Findings {
  /** The owner's last replies and its goodbye, if it left in good order. */
  readonly lastFrames: readonly Frame[];
  /** Whether the batch has not run, provided that the owner has hung up and so never will run it. */
  readonly isUnrun: boolean;
  readonly isLogOff: boolean;
}

/** The guest's end. */
export class ReceiptReader {
  #fd: number | undefined;

  constructor(
    private readonly dir: string,
    name: string,
  ) {
    const path = join(dir, basename(name));
    try {
      this.#fd = fs.openSync(path, "r");
    } catch {}
    removeQuietly(path);
  }

  /** Reads the file, and closes it. */
  take(batchNumber: number): Findings {
    const [first = [], second = []] = this.#read();
    const [kind, begunNumber, logName, logBytes] = first as [number, number, string?, number?];
    const hasLeft = kind === FromOwner.goodbye || (kind === FromOwner.replies && second[0] === FromOwner.goodbye);
    return {
      lastFrames: hasLeft ? [first, second] : [],
      isUnrun:
        kind === BEGAN && (begunNumber < batchNumber || (logName !== undefined && this.#sizeOf(logName) === logBytes)),
      isLogOff: kind === UNLOGGED,
    };
  }

  #read(): Frame[] {
    if (this.#fd === undefined) return [];
    try {
      return framesIn(fs.readFileSync(this.#fd));
    } catch {
      return [];
    } finally {
      fs.closeSync(this.#fd);
    }
  }

  #sizeOf(logName: string): number | undefined {
    try {
      return fs.statSync(join(this.dir, toText(logName))).size;
    } catch {
      return undefined;
    }
  }
}
