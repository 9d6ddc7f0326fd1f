/** Writes the commands that survive, so that each transaction is whole or absent, and each command is in its database. */
import type { RespReader } from "../../resp/reader.js";
import { writeCommand } from "../../resp/writer.js";
import type { Salvage } from "./salvage.js";

/** So many commands after a gap, with no EXEC, were not the end of a transaction. */
const MAX_SUSPECTS = 100_000;

export const DATABASE_NUMBER = /^\d{1,9}$/;

interface Copy {
  readonly bytes: Buffer;
  readonly db: number;
  readonly timeMs: number | undefined;
  readonly isSelect: boolean;
  readonly isFraming: boolean;
}

export class CommandCopier {
  /** The database that the input has selected. */
  db = 0;
  timeMs: number | undefined = undefined;
  private writtenDb = 0;
  private writtenTimeMs: number | undefined = undefined;
  private held: Copy[] = [];
  /**
   * "suspect" is just after a gap, which may have taken the MULTI of what we are reading.
   * "broken" is the rest of a transaction that has lost a command.
   */
  private state: "plain" | "transaction" | "suspect" | "broken" = "plain";

  constructor(private readonly salvage: Salvage) {}

  /** Returns how many commands were dropped, as the end of a transaction whose start is lost. */
  take(resp: RespReader): number {
    const isSelect = resp.argCount === 2 && resp.argIs(0, "SELECT") && DATABASE_NUMBER.test(resp.arg(1));
    if (isSelect) this.db = Number(resp.arg(1));
    const bytes = resp.bytes.subarray(resp.start, resp.end);
    const closes = resp.argIs(0, "EXEC") || resp.argIs(0, "DISCARD");
    const isFraming = isSelect || closes || resp.argIs(0, "MULTI");
    const copy = { bytes, db: this.db, timeMs: this.timeMs, isSelect, isFraming };
    if (resp.argIs(0, "MULTI") && this.state !== "transaction") {
      this.release();
      this.state = "transaction";
    }
    if (this.state === "plain") {
      this.write(copy);
      return 0;
    }
    this.held.push({ ...copy, bytes: Buffer.from(bytes) });
    const droppedCount = closes && this.state !== "transaction" ? this.held.splice(0).length : 0;
    if (closes || (this.state === "suspect" && this.held.length === MAX_SUSPECTS)) this.release();
    return droppedCount;
  }

  /** In place of `take`, for a command that no server loads. Returns how many before it go too, as its transaction. */
  reject(resp: RespReader): number {
    if (this.state === "plain" && resp.argCount === 1) this.state = "suspect"; // It may be a garbled MULTI.
    if (this.state !== "transaction") return 0;
    this.state = "broken";
    return this.held.splice(0).length;
  }

  /** At a gap or at the end of a file. An open transaction is dropped. */
  interrupt(): void {
    if (this.state === "transaction" || this.state === "broken") this.held = [];
    this.release();
  }

  resumeAfterGap(): void {
    this.state = "suspect";
  }

  private release(): void {
    for (const copy of this.held.splice(0)) this.write(copy);
    this.state = "plain";
  }

  private write({ bytes, db, timeMs, isSelect, isFraming }: Copy): void {
    const { output } = this.salvage;
    if (timeMs !== undefined && timeMs !== this.writtenTimeMs) output.byteString(`#TS:${timeMs / 1000}\r\n`);
    if (db !== this.writtenDb && !isSelect) writeCommand(output.pending, ["SELECT", String(db)]);
    this.writtenTimeMs = timeMs;
    this.writtenDb = db;
    output.bytes(bytes);
    this.salvage.keptCommands++;
    this.salvage.hasKeptData ||= !isFraming;
  }
}
