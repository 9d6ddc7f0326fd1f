/**
 * The deterministic form of every write, encoded once for the AOF and for replicas.
 *
 * A unit is what one command or transaction did. One with several effects is wrapped in MULTI and EXEC, so that a
 * reader applies all of it or none. Sinks only ever see whole units.
 */
import { ByteWriter } from "../base/byte-writer.js";
import type { ByteString } from "../base/bytes.js";
import { writeCommand } from "../resp/writer.js";

export interface EffectSink {
  /**
   * `units` is valid only during the call. Must not throw, and must not run commands.
   * `mayHoldSelect` is false for nearly all, and saves a sink that cares about SELECT from searching for one.
   */
  write(units: Buffer, mayHoldSelect: boolean): void;
}

const MULTI = "*1\r\n$5\r\nMULTI\r\n";
const EXEC = "*1\r\n$4\r\nEXEC\r\n";
const NO_DATABASE = -1;
const MAX_ROOM_BYTES = 2 ** 31 - 1;
/** Stands free before the units, so that the log can put a header there and need not copy them. */
const LEAD_BYTES = 128;

export class EffectLog {
  /** False while there is no sink, and nothing needs encoding. */
  isRecording = false;
  /** Bytes of whole units that `drain` would hand over. */
  pendingBytes = 0;
  /** Those of them that were there when the last unit began. */
  earlierBytes = 0;
  private readonly out = new ByteWriter(160 * 1024);
  private sinks: EffectSink[] = [];
  private selectedDb = NO_DATABASE;
  private effectsInUnit = 0;
  private mayHoldSelect = false;

  constructor(private readonly onDrain: () => void) {
    this.out.length = LEAD_BYTES;
  }

  /** The sink gets the units after this call, starting with a SELECT. */
  addSink(sink: EffectSink): void {
    this.restartStream();
    this.sinks = [...this.sinks, sink];
    this.isRecording = true;
  }

  removeSink(sink: EffectSink): void {
    this.drain();
    this.sinks = this.sinks.filter((each) => each !== sink);
    this.isRecording = this.sinks.length > 0;
  }

  /** Drains, and makes the next effect name its database. For a new file or a new replica. Call it between units. */
  restartStream(): void {
    this.drain();
    this.selectedDb = NO_DATABASE;
  }

  /** How much can be recorded with no allocation. */
  get roomBytes(): number {
    return this.isRecording ? this.out.capacityBytes - this.out.length : MAX_ROOM_BYTES;
  }

  reserve(effectBytes: number): void {
    this.out.reserve(effectBytes);
  }

  record(dbIndex: number, args: readonly ByteString[]): void {
    if (this.isRecording) writeCommand(this.beginEffect(dbIndex), args);
  }

  /** For a caller that encodes exactly one command itself. Only while `isRecording`. */
  beginEffect(dbIndex: number): ByteWriter {
    if (++this.effectsInUnit === 2) this.openTransaction();
    if (dbIndex !== this.selectedDb) this.select(dbIndex);
    return this.out;
  }

  get isUnitEmpty(): boolean {
    return this.effectsInUnit === 0;
  }

  endUnit(): void {
    if (this.effectsInUnit > 1) this.out.byteString(EXEC);
    this.effectsInUnit = 0;
    this.pendingBytes = this.out.length - LEAD_BYTES;
  }

  /** Hands the finished units to the sinks. An open unit stays. */
  drain(): void {
    const { out, pendingBytes } = this;
    this.onDrain();
    if (pendingBytes === 0) return;
    this.pendingBytes = this.earlierBytes = 0;
    const end = LEAD_BYTES + pendingBytes;
    const units = out.buffer.subarray(LEAD_BYTES, end);
    for (const sink of this.sinks) sink.write(units, this.mayHoldSelect);
    if (out.length === end) {
      out.reset();
      out.length = LEAD_BYTES;
      this.mayHoldSelect = false;
    } else {
      out.buffer.copyWithin(LEAD_BYTES, end, out.length);
      out.length -= pendingBytes;
    }
  }

  /** Puts a MULTI before the unit's first effect. */
  private openTransaction(): void {
    const { out } = this;
    const start = LEAD_BYTES + this.pendingBytes;
    out.reserve(MULTI.length).copyWithin(start + MULTI.length, start, out.length);
    out.length += out.buffer.latin1Write(MULTI, start, MULTI.length);
  }

  private select(dbIndex: number): void {
    writeCommand(this.out, ["SELECT", String(dbIndex)]);
    this.selectedDb = dbIndex;
    this.mayHoldSelect = true;
  }
}
