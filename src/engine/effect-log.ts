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

export class EffectLog {
  /** False while there is no sink, and nothing needs encoding. */
  isRecording = false;
  /** Bytes of whole units that `drain` would hand over. */
  pendingBytes = 0;
  private readonly out = new ByteWriter(160 * 1024);
  private sinks: EffectSink[] = [];
  private selectedDb = NO_DATABASE;
  private effectsInUnit = 0;
  private mayHoldSelect = false;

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

  hasRoomFor(effectBytes: number): boolean {
    return !this.isRecording || this.out.length + effectBytes <= this.out.capacityBytes;
  }

  reserve(effectBytes: number): void {
    this.out.reserve(effectBytes);
  }

  record(dbIndex: number, args: readonly ByteString[]): void {
    if (this.isRecording) writeCommand(this.beginEffect(dbIndex), args);
  }

  /** For a caller that encodes exactly one command itself. Only while `isRecording`. */
  beginEffect(dbIndex: number): ByteWriter {
    const { out } = this;
    if (++this.effectsInUnit === 2) {
      out.reserve(MULTI.length).copyWithin(this.pendingBytes + MULTI.length, this.pendingBytes, out.length);
      out.length += out.buffer.latin1Write(MULTI, this.pendingBytes, MULTI.length);
    }
    if (dbIndex !== this.selectedDb) {
      writeCommand(out, ["SELECT", String(dbIndex)]);
      this.selectedDb = dbIndex;
      this.mayHoldSelect = true;
    }
    return out;
  }

  get isUnitEmpty(): boolean {
    return this.effectsInUnit === 0;
  }

  endUnit(): void {
    if (this.effectsInUnit > 1) this.out.byteString(EXEC);
    this.effectsInUnit = 0;
    this.pendingBytes = this.out.length;
  }

  /** Hands the finished units to the sinks. An open unit stays. */
  drain(): void {
    const { out, pendingBytes } = this;
    if (pendingBytes === 0) return;
    this.pendingBytes = 0;
    const units = out.buffer.subarray(0, pendingBytes);
    for (const sink of this.sinks) sink.write(units, this.mayHoldSelect);
    if (out.length === pendingBytes) {
      out.reset();
      this.mayHoldSelect = false;
    } else {
      out.buffer.copyWithin(0, pendingBytes, out.length);
      out.length -= pendingBytes;
    }
  }
}
