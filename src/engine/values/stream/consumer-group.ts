/**
 * A consumer group: how far it has read, and which entries await an acknowledgement from whom.
 * Invariant: each id in the group's pending list is in the list of exactly one consumer, unless XNACK has released it,
 * and those lists hold no others.
 *
 * The queue has pending entries in the order in which they are claimed: the released ones, then the others by time.
 * It holds those others only once XREADGROUP has been given CLAIM, since most groups never need them in that order.
 */
import type { ByteString } from "../../../base/bytes.js";
import { type Int64, narrowInt64 } from "../../../base/int64.js";
import { type StreamId, streamId } from "../../../base/stream-id.js";
import type { Blocks } from "../../memory/blocks.js";
import { idAt, MAX_ID_BYTES, putId } from "./id-bytes.js";
import { type Decode, decodeId, IdList, type IdRange } from "./id-list.js";
import { MARK_BYTES, MarkedList } from "./marked-list.js";

/** For `entriesRead`, as in Redis's commands and files. */
export const UNKNOWN_COUNT = -1n;

export interface Consumer {
  readonly name: ByteString;
  /** Stands for the consumer in pending records, which a name would bloat. */
  readonly number: number;
  seenTimeMs: number;
  /** When it last got an entry; -1 for never. */
  activeTimeMs: number;
  /** Change it only through the group. */
  readonly pendingIds: IdList;
}

export interface Delivery {
  readonly id: StreamId;
  readonly deliveryTimeMs: number;
  readonly deliveryCount: Int64;
}

export interface PendingEntry extends Delivery {
  /** Undefined for a released entry. */
  readonly consumer: Consumer | undefined;
  /** Rises with each delivery or release in the group, and settles ties in the queue. */
  readonly serial: number;
}

const GROUP_HEAP_BYTES = 480;
const CONSUMER_HEAP_BYTES = 160;
const NO_PAYLOAD = new Uint8Array(0);

// A pending record's payload.
const TIME_AT = 0;
const COUNT_AT = 8;
const SERIAL_AT = 16;
const SERIAL_BYTES = 6;
const CONSUMER_AT = SERIAL_AT + SERIAL_BYTES;
const pendingPayload = Buffer.alloc(CONSUMER_AT + MARK_BYTES);
/** An id, and then the consumer. */
const queuePayload = Buffer.alloc(MAX_ID_BYTES + MARK_BYTES);
const NO_CONSUMER = 2 ** 32 - 1;

/** About a millisecond's work. More are left to a sweep. */
const MAX_REMOVED_BY_ID = 256;

const queuePlaceOf = ({ consumer, deliveryTimeMs, serial }: PendingEntry): StreamId =>
  streamId(consumer === undefined ? 0n : BigInt.asUintN(63, BigInt(Math.trunc(deliveryTimeMs))) + 1n, BigInt(serial));

export const byName = (a: { name: ByteString }, b: { name: ByteString }): number => (a.name < b.name ? -1 : 1);

export class ConsumerGroup {
  readonly consumers = new Map<ByteString, Consumer>();
  private readonly consumersByNumber: (Consumer | undefined)[] = [];
  private readonly freeNumbers: number[] = [];
  releasedCount = 0;
  private nextSerial = 0;
  private queue: MarkedList | undefined = undefined;
  private queuesAll = false;

  private readonly decodePending: Decode<PendingEntry> = (id, bytes, start) => ({
    id,
    deliveryTimeMs: bytes.readDoubleLE(start + TIME_AT),
    deliveryCount: narrowInt64(bytes.readBigInt64LE(start + COUNT_AT)),
    consumer: this.consumersByNumber[bytes.readUInt32LE(start + CONSUMER_AT)],
    serial: bytes.readUIntLE(start + SERIAL_AT, SERIAL_BYTES),
  });

  constructor(
    private readonly blocks: Blocks,
    readonly name: ByteString,
    /** The last id delivered. */
    public lastId: StreamId,
    /** How many entries the stream had ever had at `lastId`, or UNKNOWN_COUNT. */
    public entriesRead: bigint,
    /** Change it only through the group. */
    readonly pending = new MarkedList(blocks),
  ) {
    blocks.memory.usedBytes += GROUP_HEAP_BYTES + name.length;
  }

  sortedConsumers(): Consumer[] {
    return [...this.consumers.values()].sort(byName);
  }

  /** The name must be new. */
  addConsumer(name: ByteString, seenTimeMs: number, activeTimeMs = -1): Consumer {
    const number = this.takeNumber();
    return this.register({ name, number, seenTimeMs, activeTimeMs, pendingIds: new IdList(this.blocks) });
  }

  /** Its pending entries go with it. */
  removeConsumer(consumer: Consumer): void {
    const { number, pendingIds } = consumer;
    if (pendingIds.size <= MAX_REMOVED_BY_ID) for (const id of pendingIds.walk(0n, decodeId)) this.removePending(id);
    else {
      this.pending.drop(number, pendingIds.size);
      if (this.queuesAll) this.queue?.drop(number, pendingIds.size);
    }
    this.consumers.delete(consumer.name);
    this.consumersByNumber[number] = undefined;
    this.freeNumbers.push(number);
    this.releaseConsumer(consumer);
  }

  pendingEntry(id: StreamId): PendingEntry | undefined {
    return this.pending.get(id, this.decodePending);
  }

  /** The group's pending entries in a range, or one consumer's. */
  pendingRange(range: IdRange, consumer?: Consumer): PendingEntry[] {
    if (consumer === undefined) return this.pending.range(range, this.decodePending);
    return consumer.pendingIds.range(range, decodeId).map((id) => this.pendingEntry(id) as PendingEntry);
  }

  /** The same, a batch at a time, so that it may be left early, or go on in a later turn. */
  *pendingFrom(first: StreamId, consumer?: Consumer): Generator<PendingEntry, void> {
    if (consumer === undefined) yield* this.pending.walk(first, this.decodePending);
    else for (const id of consumer.pendingIds.walk(first, decodeId)) yield this.pendingEntry(id) as PendingEntry;
  }

  /** In the order of release. */
  *released(): Generator<PendingEntry, void> {
    for (const entry of this.queued()) {
      if (entry.consumer !== undefined) return;
      yield entry;
    }
  }

  /** The released entries, and then the others from the longest idle. The first call sorts them. */
  inClaimOrder(): Iterable<PendingEntry> {
    if (!this.queuesAll) {
      this.queuesAll = true;
      for (const entry of this.pendingFrom(0n)) this.enqueue(entry);
    }
    return this.queued();
  }

  /** Makes an entry pending for a consumer, taking it from any other. With none, releases it. */
  setPending({ id, deliveryTimeMs, deliveryCount }: Delivery, consumer: Consumer | undefined): void {
    const previous = this.pendingEntry(id);
    if (previous !== undefined) this.dequeue(previous);
    if (previous?.consumer !== consumer) {
      previous?.consumer?.pendingIds.remove(id);
      consumer?.pendingIds.put(id, NO_PAYLOAD);
    }
    const serial = this.nextSerial++;
    pendingPayload.writeDoubleLE(deliveryTimeMs, TIME_AT);
    pendingPayload.writeBigInt64LE(BigInt.asIntN(64, BigInt(deliveryCount)), COUNT_AT);
    pendingPayload.writeUIntLE(serial, SERIAL_AT, SERIAL_BYTES);
    pendingPayload.writeUInt32LE(consumer?.number ?? NO_CONSUMER, CONSUMER_AT);
    this.pending.put(id, pendingPayload);
    this.enqueue({ id, deliveryTimeMs, deliveryCount, consumer, serial });
    if (consumer === undefined) this.releasedCount++;
  }

  /** Returns whether the entry was pending. */
  removePending(id: StreamId): boolean {
    const entry = this.pendingEntry(id);
    if (entry === undefined) return false;
    this.dequeue(entry);
    entry.consumer?.pendingIds.remove(id);
    return this.pending.remove(id);
  }

  sizeBytes(): number {
    let sum = GROUP_HEAP_BYTES + this.name.length + this.pending.sizeBytes() + (this.queue?.sizeBytes() ?? 0);
    for (const { name, pendingIds } of this.consumers.values()) {
      sum += CONSUMER_HEAP_BYTES + name.length + pendingIds.sizeBytes();
    }
    return sum;
  }

  clone(): ConsumerGroup {
    const copy = new ConsumerGroup(this.blocks, this.name, this.lastId, this.entriesRead, this.pending.clone());
    copy.releasedCount = this.releasedCount;
    copy.nextSerial = this.nextSerial;
    copy.queue = this.queue?.clone();
    copy.queuesAll = this.queuesAll;
    this.consumersByNumber.forEach((consumer, number) => {
      copy.consumersByNumber.push(undefined);
      if (consumer === undefined) copy.freeNumbers.push(number);
      else copy.register({ ...consumer, pendingIds: consumer.pendingIds.clone() });
    });
    return copy;
  }

  release(): void {
    for (const consumer of this.consumers.values()) this.releaseConsumer(consumer);
    this.pending.release();
    this.queue?.release();
    this.blocks.memory.usedBytes -= GROUP_HEAP_BYTES + this.name.length;
  }

  private enqueue(entry: PendingEntry): void {
    if (entry.consumer !== undefined && !this.queuesAll) return;
    putId(queuePayload, entry.id);
    queuePayload.writeUInt32LE(entry.consumer?.number ?? NO_CONSUMER, queuePayload.length - MARK_BYTES);
    this.queue ??= new MarkedList(this.blocks);
    this.queue.put(queuePlaceOf(entry), queuePayload);
  }

  private dequeue(entry: PendingEntry): void {
    this.queue?.remove(queuePlaceOf(entry));
    if (entry.consumer === undefined) this.releasedCount--;
  }

  private *queued(): Generator<PendingEntry, void> {
    for (const id of this.queue?.walk(0n, (_, bytes, start) => idAt(bytes, start)) ?? []) {
      yield this.pendingEntry(id) as PendingEntry;
    }
  }

  private takeNumber(): number {
    const { freeNumbers, pending, queue } = this;
    const at = freeNumbers.findLastIndex((number) => !pending.hasDropped(number) && !queue?.hasDropped(number));
    return at < 0 ? this.consumersByNumber.length : freeNumbers.splice(at, 1)[0];
  }

  private register(consumer: Consumer): Consumer {
    this.consumers.set(consumer.name, consumer);
    this.consumersByNumber[consumer.number] = consumer;
    this.blocks.memory.usedBytes += CONSUMER_HEAP_BYTES + consumer.name.length;
    return consumer;
  }

  private releaseConsumer({ name, pendingIds }: Consumer): void {
    pendingIds.release();
    this.blocks.memory.usedBytes -= CONSUMER_HEAP_BYTES + name.length;
  }
}
