/**
 * What XADD with IDMP remembers: for each producer, its latest message ids and the entries that they became.
 *
 * A message is forgotten once its entry's id is older than the duration, or its producer has sent `maxSize` more.
 * That is never logged: a replay takes from the log itself which messages were duplicates.
 */
import type { ByteString } from "../../../base/bytes.js";
import { DEFAULT_IDEMPOTENCE } from "../../../base/idempotence-limits.js";
import { msOf, type StreamId } from "../../../base/stream-id.js";
import type { Memory } from "../../memory/memory.js";

// What V8 takes for each, besides the names.
const OWN_HEAP_BYTES = 256;
const PRODUCER_HEAP_BYTES = 256;
const MESSAGE_HEAP_BYTES = 96;
/** More than the one that a message can add, so that producers who have gone quiet cannot pile up. */
const PRODUCERS_SWEPT_PER_MESSAGE = 2;

/** Oldest first. */
type Messages = Map<ByteString, StreamId>;

export class Idempotence {
  durationSeconds: number = DEFAULT_IDEMPOTENCE.durationSeconds;
  maxSize: number = DEFAULT_IDEMPOTENCE.maxSize;
  addedCount = 0;
  duplicateCount = 0;
  /** Change it only through the methods. */
  readonly producers = new Map<ByteString, Messages>();
  private heapBytes = 0;
  private sweep: Iterator<ByteString> | undefined = undefined;

  constructor(private readonly memory: Memory) {
    this.account(OWN_HEAP_BYTES);
  }

  /** Whether a file of an older version would lose nothing. */
  get isAsNew(): boolean {
    const hasDefaults =
      this.durationSeconds === DEFAULT_IDEMPOTENCE.durationSeconds && this.maxSize === DEFAULT_IDEMPOTENCE.maxSize;
    return hasDefaults && this.addedCount + this.duplicateCount + this.producers.size === 0;
  }

  /** The entry that a message became, if that is still remembered. */
  entryOf(producer: ByteString, message: ByteString, nowMs: number): StreamId | undefined {
    const id = this.producers.get(producer)?.get(message);
    return id === undefined || this.isExpired(id, nowMs) ? undefined : id;
  }

  /** How many messages are remembered, for each producer that has any. */
  messageCounts(nowMs: number): number[] {
    const countOf = (messages: Messages): number =>
      [...messages.values()].filter((id) => !this.isExpired(id, nowMs)).length;
    return Array.from(this.producers.values(), countOf).filter((count) => count > 0);
  }

  /** Adds a message, in place of any earlier one with its id. */
  remember(producer: ByteString, message: ByteString, id: StreamId): void {
    this.forget(producer, message);
    let messages = this.producers.get(producer);
    if (messages === undefined) {
      messages = new Map();
      this.producers.set(producer, messages);
      this.account(PRODUCER_HEAP_BYTES + producer.length);
    }
    messages.set(message, id);
    this.account(MESSAGE_HEAP_BYTES + message.length);
    this.addedCount++;
    if (messages.size > this.maxSize) this.forget(producer, messages.keys().next().value as ByteString);
  }

  /** Frees the expired messages of a few producers, in turn. */
  sweepSome(nowMs: number): void {
    for (let done = 0; done < PRODUCERS_SWEPT_PER_MESSAGE; done++) {
      this.sweep ??= this.producers.keys();
      const { value: producer, done: isAtEnd } = this.sweep.next();
      if (isAtEnd) this.sweep = undefined;
      for (const [message, id] of this.producers.get(producer) ?? []) {
        if (!this.isExpired(id, nowMs)) break;
        this.forget(producer, message);
      }
    }
  }

  forgetAll(): void {
    this.producers.clear();
    this.account(OWN_HEAP_BYTES - this.heapBytes);
  }

  sizeBytes(): number {
    return this.heapBytes;
  }

  clone(): Idempotence {
    const { durationSeconds, maxSize, addedCount, duplicateCount } = this;
    const copy = Object.assign(new Idempotence(this.memory), { durationSeconds, maxSize, addedCount, duplicateCount });
    for (const [producer, messages] of this.producers) copy.producers.set(producer, new Map(messages));
    copy.account(this.heapBytes - OWN_HEAP_BYTES);
    return copy;
  }

  release(): void {
    this.account(-this.heapBytes);
  }

  private isExpired(id: StreamId, nowMs: number): boolean {
    return msOf(id) <= nowMs - this.durationSeconds * 1000;
  }

  private forget(producer: ByteString, message: ByteString): void {
    const messages = this.producers.get(producer);
    if (!messages?.delete(message)) return;
    this.account(-MESSAGE_HEAP_BYTES - message.length);
    if (messages.size === 0 && this.producers.delete(producer)) this.account(-PRODUCER_HEAP_BYTES - producer.length);
  }

  private account(bytes: number): void {
    this.heapBytes += bytes;
    this.memory.usedBytes += bytes;
  }
}
