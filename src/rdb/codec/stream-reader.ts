/** Reads a stream: nodes of entries, its counters, and its consumer groups. */
import { type ByteString, quoteBytes } from "../../base/bytes.js";
import { MAX_IDEMPOTENCE } from "../../base/idempotence-limits.js";
import { type Int64, narrowInt64 } from "../../base/int64.js";
import { formatStreamId, msOf, type StreamId, sequenceOf, streamId, ZERO_ID } from "../../base/stream-id.js";
import { fail } from "./fault.js";
import { RAW_ID_BYTES } from "./format.js";
import type { RdbInput, Reading } from "./input.js";
import { ListpackCursor } from "./packed/listpack.js";
import type {
  StreamConsumer,
  StreamDelivery,
  StreamGroup,
  StreamIdempotence,
  StreamMeta,
  StreamPending,
  StreamProducer,
} from "./records.js";
import { Span } from "./span.js";
import { assumedEntriesRead, assumedMeta, isAssumedIdempotence } from "./stream-history.js";
import type { RdbVisitor } from "./visitor.js";

export const EntryFlag = { deleted: 1, sameFields: 2 } as const;

/** 2 adds the counters, 3 each consumer's time of last activity, 4 idempotence, and 5 released entries. */
export type StreamLayout = 1 | 2 | 3 | 4 | 5;

/** A pending entry, before the file has said whose it is. Null stands for one that is released. */
type Unclaimed = StreamDelivery & { consumer: ByteString | null | undefined };

const rawIdAt = (bytes: Buffer, at: number): StreamId =>
  streamId(bytes.readBigUInt64BE(at), bytes.readBigUInt64BE(at + 8));

const offsetBy = (base: bigint, difference: Int64): bigint =>
  difference === 0 ? base : BigInt.asUintN(64, base + BigInt(difference));

export class StreamReader {
  private readonly cursor = new ListpackCursor();
  private readonly node = new Span();
  private readonly text = new Span();
  private liveCount = 0;
  private firstId = ZERO_ID;
  private previousBase: StreamId | undefined = undefined;
  private previousId: StreamId | undefined = undefined;

  constructor(
    private readonly input: RdbInput,
    private readonly visitor: RdbVisitor,
    private readonly layout: StreamLayout,
  ) {}

  *read(): Reading {
    const { input, visitor } = this;
    yield* input.counted(() => this.readNode());
    const meta = yield* input.once(() => this.readMeta());
    visitor.streamMeta?.(meta);
    const names = new Set<ByteString>();
    for (let left = yield* input.count(); left > 0; left--) {
      const group = yield* this.readGroup(meta);
      if (names.has(group.name)) fail(`the consumer group ${quoteBytes(group.name, 64)} appears twice`);
      names.add(group.name);
      visitor.streamGroup?.(group);
    }
    if (this.layout < 4) return;
    const idempotence = yield* this.readIdempotence();
    if (!isAssumedIdempotence(idempotence)) visitor.streamIdempotence?.(idempotence);
  }

  private readNode(): void {
    const { cursor, input } = this;
    const rawBase = input.string(this.text);
    if (rawBase.length !== RAW_ID_BYTES) fail("a stream node does not start with an id");
    const base = rawIdAt(rawBase.bytes, rawBase.start);
    cursor.open(input.string(this.node));
    if (this.previousBase !== undefined && base <= this.previousBase) {
      fail(`the stream node ${formatStreamId(base)} is out of order`);
    }
    this.previousBase = base;
    const liveCount = this.nextCount();
    if (liveCount === 0) this.visitor.oddity?.("emptyStreamNode");
    const entryCount = liveCount + this.nextCount();
    const baseNames: ByteString[] = [];
    for (let left = this.nextCount(); left > 0; left--) baseNames.push(this.nextText());
    if (cursor.nextInteger() !== 0) fail("a stream node's header does not end with 0");
    const expectedLiveCount = this.liveCount + liveCount;
    for (let i = 0; i < entryCount; i++) this.readEntry(base, baseNames);
    if (cursor.advance() || this.liveCount !== expectedLiveCount) fail("a stream node miscounts its entries");
  }

  private readEntry(base: StreamId, baseNames: readonly ByteString[]): void {
    const { cursor } = this;
    const flags = this.nextCount();
    const id = streamId(offsetBy(msOf(base), cursor.nextInteger()), offsetBy(sequenceOf(base), cursor.nextInteger()));
    const hasBaseNames = (flags & EntryFlag.sameFields) !== 0;
    const fieldCount = hasBaseNames ? baseNames.length : this.nextCount();
    const fields: ByteString[] = [];
    for (let i = 0; i < fieldCount; i++) fields.push(hasBaseNames ? baseNames[i] : this.nextText(), this.nextText());
    if (cursor.nextInteger() !== (hasBaseNames ? fieldCount + 3 : 2 * fieldCount + 4)) {
      fail(`the stream entry ${formatStreamId(id)} miscounts its fields`);
    }
    if (flags & EntryFlag.deleted) return;
    if (this.previousId !== undefined && id <= this.previousId) {
      fail(`the stream entry ${formatStreamId(id)} is out of order`);
    }
    if (this.liveCount++ === 0) this.firstId = id;
    this.previousId = id;
    this.visitor.streamEntry?.({ id, fields });
  }

  private nextText(): ByteString {
    this.cursor.next();
    return this.visitor.streamEntry === undefined ? "" : this.cursor.into(this.text).toByteString();
  }

  private nextCount(): number {
    const count = this.cursor.nextInteger();
    return typeof count === "number" && count >= 0 ? count : fail(`a stream node has a count of ${count}`);
  }

  private readMeta(): StreamMeta {
    const length = this.input.length();
    const lastId = this.readId();
    if (length > 0 && this.previousBase === undefined) fail(`a stream claims ${length} entries, and has none`);
    if (this.previousId !== undefined && lastId < this.previousId) {
      fail("a stream's last id is below that of its last entry");
    }
    // Redis 5 could miscount after XDEL and XTRIM, and most servers load such files. The entries are what is true.
    if (length !== this.liveCount) this.visitor.oddity?.("streamLength");
    const assumed = assumedMeta(this.liveCount, this.firstId, lastId);
    if (this.layout === 1) return assumed;
    return { ...assumed, firstId: this.readId(), maxDeletedId: this.readId(), entriesAdded: this.readCounter() };
  }

  private *readGroup(meta: StreamMeta): Reading<StreamGroup> {
    const { input } = this;
    const head = yield* input.once(() => {
      const name = input.byteString();
      const lastId = this.readId();
      return { name, lastId, entriesRead: this.layout === 1 ? assumedEntriesRead(meta, lastId) : this.readCounter() };
    });
    const pendingByRawId = new Map<ByteString, Unclaimed>();
    yield* input.counted(() => {
      const at = input.take(RAW_ID_BYTES);
      const id = rawIdAt(input.bytes, at);
      const pending = { id, consumer: undefined, deliveredAtMs: input.int64(), deliveryCount: this.readCounter() };
      const rawId = input.bytes.latin1Slice(at, at + RAW_ID_BYTES);
      if (pendingByRawId.has(rawId)) fail(`the stream entry ${formatStreamId(id)} is pending twice`);
      pendingByRawId.set(rawId, pending);
    });
    const consumers = new Map<ByteString, StreamConsumer>();
    for (let left = yield* input.count(); left > 0; left--) {
      const consumer = yield* input.once(() => this.readConsumer());
      if (consumers.has(consumer.name)) fail(`the consumer ${quoteBytes(consumer.name, 64)} appears twice`);
      consumers.set(consumer.name, consumer);
      yield* input.counted(() => this.claim(pendingByRawId, consumer.name));
    }
    const released: StreamDelivery[] = [];
    if (this.layout >= 5) yield* input.counted(() => released.push(this.claim(pendingByRawId, null)));
    const pending = [...pendingByRawId.values()].filter((each) => each.consumer !== null);
    if (pending.some((each) => each.consumer === undefined)) fail("a pending stream entry has no consumer");
    const group = { ...head, pending: pending as StreamPending[], consumers: [...consumers.values()] };
    return released.length === 0 ? group : { ...group, released };
  }

  /** Reads a raw id, and gives its entry to `consumer`. */
  private claim(pendingByRawId: Map<ByteString, Unclaimed>, consumer: ByteString | null): StreamDelivery {
    const { input } = this;
    const pending = pendingByRawId.get(input.bytes.latin1Slice(input.take(RAW_ID_BYTES), input.at));
    if (pending === undefined) {
      fail(`${consumer === null ? "a group releases" : "a consumer holds"} an entry that is not pending in its group`);
    }
    const { id, deliveredAtMs, deliveryCount } = pending;
    if (pending.consumer !== undefined) fail(`the stream entry ${formatStreamId(id)} is held twice`);
    pending.consumer = consumer;
    return { id, deliveredAtMs, deliveryCount };
  }

  private *readIdempotence(): Reading<StreamIdempotence> {
    const { input } = this;
    const limits = yield* input.once(() => ({ durationSeconds: input.length(), maxSize: input.length() }));
    for (const name of ["durationSeconds", "maxSize"] as const) {
      const [limit, most] = [limits[name], MAX_IDEMPOTENCE[name]];
      if (limit < 1 || limit > most) fail(`a stream's idempotence has a limit of ${limit}, outside 1 to ${most}`);
    }
    const producers = new Map<ByteString, StreamProducer>();
    for (let left = yield* input.count(); left > 0; left--) {
      const name = yield* input.once(() => input.byteString());
      if (producers.has(name)) fail(`the producer ${quoteBytes(name, 64)} appears twice`);
      const messages: [ByteString, StreamId][] = [];
      yield* input.counted(() => messages.push([input.byteString(), this.readId()]));
      producers.set(name, { name, messages });
    }
    const counts = yield* input.once(() => ({ addedCount: this.readCounter(), duplicateCount: this.readCounter() }));
    return { ...limits, producers: [...producers.values()], ...counts };
  }

  private readConsumer(): StreamConsumer {
    const { input } = this;
    const consumer = { name: input.byteString(), seenAtMs: input.int64() };
    return this.layout >= 3 ? { ...consumer, activeAtMs: input.int64() } : consumer;
  }

  private readId(): StreamId {
    return streamId(this.input.exactLength(), this.input.exactLength());
  }

  private readCounter(): Int64 {
    return narrowInt64(BigInt.asIntN(64, this.input.exactLength()));
  }
}
