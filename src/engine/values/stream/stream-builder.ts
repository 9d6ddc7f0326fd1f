/**
 * Makes a stream from its parts, in the order of an RDB file: entries, history, then each group with its pending
 * entries and its consumers. The parts are not trusted: a method returns what is wrong with one, or undefined.
 */
import type { ByteString } from "../../../base/bytes.js";
import type { Blocks } from "../../memory/blocks.js";
import type { Consumer, ConsumerGroup, Delivery } from "./consumer-group.js";
import { Stream } from "./stream.js";
import { formatStreamId, type StreamId } from "./stream-id.js";

export type Problem = string | undefined;

export class StreamBuilder {
  /** Store it once `finish` finds nothing wrong, or release it. */
  readonly stream: Stream;
  private group!: ConsumerGroup;
  private consumer!: Consumer;
  /** The current group's pending entries that no consumer has claimed yet. */
  private readonly unowned = new Map<StreamId, Delivery>();

  constructor(blocks: Blocks) {
    this.stream = new Stream(blocks);
  }

  /** Names and values alternate in `fields`. */
  addEntry(id: StreamId, fields: readonly ByteString[]): Problem {
    const { stream } = this;
    if (stream.length > 0 && id <= stream.lastId) return `stream entry ${formatStreamId(id)} is out of order`;
    stream.append(id, fields);
    return undefined;
  }

  /** The defaults are for files from before Redis 7, which record only the last id. */
  setHistory(lastId: StreamId, maxDeletedId: StreamId = 0n, entriesAdded = BigInt(this.stream.length)): Problem {
    if (lastId < this.stream.lastId) return "a stream's last id is below that of its last entry";
    Object.assign(this.stream, { lastId, maxDeletedId, entriesAdded });
    return undefined;
  }

  /** Without `entriesRead`, which files from before Redis 7 lack, it is worked out where it can be. */
  addGroup(name: ByteString, lastId: StreamId, entriesRead = this.stream.entriesAddedAt(lastId)): Problem {
    if (this.stream.groups.has(name)) return "a stream has two consumer groups of one name";
    this.group = this.stream.addGroup(name, lastId, BigInt.asIntN(64, entriesRead));
    return this.finish();
  }

  addPending(delivery: Delivery): Problem {
    if (this.unowned.has(delivery.id)) return `stream entry ${formatStreamId(delivery.id)} is pending twice`;
    this.unowned.set(delivery.id, delivery);
    return undefined;
  }

  addConsumer(name: ByteString, seenTimeMs: number, activeTimeMs = seenTimeMs): Problem {
    if (this.group.consumers.has(name)) return "a consumer group has two consumers of one name";
    this.consumer = this.group.addConsumer(name, seenTimeMs, activeTimeMs);
    return undefined;
  }

  /** Gives one of the group's pending entries to the consumer that was added last. */
  addConsumerPending(id: StreamId): Problem {
    const delivery = this.unowned.get(id);
    if (delivery === undefined) return `a consumer holds ${formatStreamId(id)}, which its group does not list for it`;
    this.unowned.delete(id);
    this.group.setPending(delivery, this.consumer);
    return undefined;
  }

  finish(): Problem {
    const [id] = this.unowned.keys();
    return id === undefined ? undefined : `pending stream entry ${formatStreamId(id)} has no consumer`;
  }
}
