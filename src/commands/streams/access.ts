/** What the stream commands share: finding streams and groups, logging changes to groups, and common replies. */
import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { formatStreamId, type StreamId } from "../../base/stream-id.js";
import type { Database } from "../../engine/database.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import type { Consumer, ConsumerGroup, Delivery } from "../../engine/values/stream/consumer-group.js";
import { Stream, type StreamEntry } from "../../engine/values/stream/stream.js";
import type { Reply } from "../../resp/reply.js";
import { inErrorText, objectToRead, objectToWrite } from "../arguments.js";
import { groupChanged } from "../changes.js";

export const streamToRead = (db: Database, key: ByteString): Stream | undefined =>
  objectToRead(db, key, ValueType.stream);

export const streamToWrite = (db: Database, key: ByteString): Stream | undefined =>
  objectToWrite(db, key, ValueType.stream);

export function createStream(db: Database, key: ByteString): Stream {
  const stream = new Stream(db.engine.blocks);
  db.insertObject(key, stream);
  return stream;
}

export const entryReply = ({ id, fields }: StreamEntry): Reply => [formatStreamId(id), fields];

export const noKeyOrGroup = (key: ByteString, group: ByteString, context = ""): Error =>
  new CommandError(`NOGROUP No such key '${inErrorText(key)}' or consumer group '${inErrorText(group)}'${context}`);

export function existingGroup(stream: Stream, key: ByteString, name: ByteString): ConsumerGroup {
  const group = stream.groups.get(name);
  if (group !== undefined) return group;
  throw new CommandError(`NOGROUP No such consumer group '${inErrorText(name)}' for key name '${inErrorText(key)}'`);
}

/**
 * Changes a group on behalf of a command that depends on the clock, and logs each change in a form that does not.
 * Redis's own log loses idle consumers, the count of entries read and repeated deliveries. Ours keeps them.
 */
export class GroupEditor {
  constructor(
    private readonly session: Session,
    readonly key: ByteString,
    readonly stream: Stream,
    readonly group: ConsumerGroup,
  ) {}

  static open(session: Session, key: ByteString, groupName: ByteString, errorContext?: string): GroupEditor {
    const stream = streamToWrite(session.db, key);
    const group = stream?.groups.get(groupName);
    if (stream === undefined || group === undefined) throw noKeyOrGroup(key, groupName, errorContext);
    return new GroupEditor(session, key, stream, group);
  }

  /** Finds or adds a consumer, and notes that it was seen. */
  consumer(name: ByteString): Consumer {
    const { session, key, group } = this;
    let consumer = group.consumers.get(name);
    if (consumer === undefined) {
      consumer = group.addConsumer(name, session.nowMs);
      this.log(["XGROUP", "CREATECONSUMER", key, group.name, name], "xgroup-createconsumer");
    }
    consumer.seenTimeMs = session.nowMs;
    return consumer;
  }

  deliver(delivery: Delivery, consumer: Consumer): void {
    const { key, group } = this;
    group.setPending(delivery, consumer);
    consumer.activeTimeMs = this.session.nowMs;
    this.log([
      ...["XCLAIM", key, group.name, consumer.name, "0", formatStreamId(delivery.id)],
      ...["TIME", String(delivery.deliveryTimeMs), "RETRYCOUNT", String(delivery.deliveryCount)],
      ...["FORCE", "JUSTID", "LASTID", formatStreamId(group.lastId)],
    ]);
  }

  /** Takes entries off the pending list, and returns how many were on it. */
  forget(ids: readonly StreamId[]): number {
    const forgotten = ids.filter((id) => this.group.removePending(id)).map(formatStreamId);
    if (forgotten.length > 0) this.log(["XACK", this.key, this.group.name, ...forgotten]);
    return forgotten.length;
  }

  /** Redis 6.2 refuses ENTRIESREAD, so unless a logged delivery has carried the last id, that goes first by itself. */
  logPosition(isLastIdLogged: boolean): void {
    const { name, lastId, entriesRead } = this.group;
    const setId = ["XGROUP", "SETID", this.key, name, formatStreamId(lastId)];
    if (!isLastIdLogged) this.log(setId);
    this.log([...setId, "ENTRIESREAD", String(entriesRead)]);
  }

  private log(args: ByteString[], event?: string): void {
    groupChanged(this.session.db, this.key, event);
    this.session.logAs(args);
  }
}
