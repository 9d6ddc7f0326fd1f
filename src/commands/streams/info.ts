/** XINFO. */
import type { ByteString } from "../../base/bytes.js";
import { type Int64, narrowInt64 } from "../../base/int64.js";
import { formatStreamId, MAX_STREAM_ID } from "../../base/stream-id.js";
import { type Args, type Command, type Handler, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { type Consumer, type ConsumerGroup, UNKNOWN_COUNT } from "../../engine/values/stream/consumer-group.js";
import type { IdRange } from "../../engine/values/stream/id-list.js";
import type { Stream } from "../../engine/values/stream/stream.js";
import { mapReply, type Reply } from "../../resp/reply.js";
import { integerArg, KEY_AFTER_SUBCOMMAND, noSuchKey, subcommandSyntaxError } from "../arguments.js";
import { entryReply, existingGroup, streamToRead } from "./access.js";

const DEFAULT_FULL_COUNT = 10;

const fieldsOf = (fields: Record<string, Reply>): Reply => mapReply(Object.entries(fields).flat());
const countReply = (count: bigint): Int64 => narrowInt64(BigInt.asIntN(64, count));
const firstOnes = (maxCount: number): IdRange => ({ first: 0n, last: MAX_STREAM_ID, maxCount });

function existingStream({ db }: Session, key: ByteString): Stream {
  const stream = streamToRead(db, key);
  if (stream === undefined) throw noSuchKey();
  return stream;
}

/** How many entries the group has yet to read, or nil where deletions hide that. */
function lagOf(stream: Stream, { entriesRead, lastId }: ConsumerGroup): Reply {
  const { length, firstId, maxDeletedId } = stream;
  if (length === 0 || (lastId < firstId && maxDeletedId < firstId)) return length;
  const isCounted = entriesRead !== UNKNOWN_COUNT && !stream.hasHoleFrom(lastId);
  const read = isCounted ? entriesRead : stream.entriesAddedAt(lastId);
  return read === UNKNOWN_COUNT ? null : countReply(stream.entriesAdded - read);
}

const positionOf = (stream: Stream, group: ConsumerGroup): Record<string, Reply> => ({
  "last-delivered-id": formatStreamId(group.lastId),
  "entries-read": group.entriesRead === UNKNOWN_COUNT ? null : countReply(group.entriesRead),
  lag: lagOf(stream, group),
});

function describeGroupInFull(stream: Stream, group: ConsumerGroup, range: IdRange): Reply {
  const pendingOf = (owner?: Consumer): Record<string, Reply> => ({
    "pel-count": (owner?.pendingIds ?? group.pending).size,
    ...(owner === undefined && group.releasedCount > 0 ? { "nacked-count": group.releasedCount } : {}),
    pending: group
      .pendingRange(range, owner)
      .map(({ id, consumer, deliveryTimeMs, deliveryCount }) => [
        formatStreamId(id),
        ...(owner === undefined ? [consumer?.name ?? ""] : []),
        deliveryTimeMs,
        deliveryCount,
      ]),
  });
  const consumers = group.sortedConsumers().map((consumer) =>
    fieldsOf({
      name: consumer.name,
      "seen-time": consumer.seenTimeMs,
      "active-time": consumer.activeTimeMs,
      ...pendingOf(consumer),
    }),
  );
  return fieldsOf({ name: group.name, ...positionOf(stream, group), ...pendingOf(), consumers });
}

/** What FULL and its COUNT ask for. */
function fullRangeArg(args: Args): IdRange {
  const hasCount = args.length === 6 && keyword(args[4]) === "COUNT";
  if (keyword(args[3]) !== "FULL" || (args.length > 4 && !hasCount)) throw subcommandSyntaxError(args);
  const count = hasCount ? integerArg(args[5]) : DEFAULT_FULL_COUNT;
  return firstOnes(count < 0 ? DEFAULT_FULL_COUNT : count || Number.POSITIVE_INFINITY);
}

/** Like `nacked-count`, these show only where their feature is in use. */
function describeIdempotence({ idempotence }: Stream, nowMs: number): Record<string, Reply> {
  if (idempotence === undefined) return {};
  const counts = idempotence.messageCounts(nowMs);
  return {
    "idmp-duration": idempotence.durationSeconds,
    "idmp-maxsize": idempotence.maxSize,
    "pids-tracked": counts.length,
    "iids-tracked": counts.reduce((sum, count) => sum + count, 0),
    "iids-added": idempotence.addedCount,
    "iids-duplicates": idempotence.duplicateCount,
  };
}

function describeStream(session: Session, args: Args): Reply {
  const stream = existingStream(session, args[2]);
  const summary = {
    length: stream.length,
    "radix-tree-keys": stream.nodeCount,
    "radix-tree-nodes": stream.nodeCount + 1, // There is no such tree here, and clients expect the field.
    "last-generated-id": formatStreamId(stream.lastId),
    "max-deleted-entry-id": formatStreamId(stream.maxDeletedId),
    "entries-added": countReply(stream.entriesAdded),
    "recorded-first-entry-id": formatStreamId(stream.firstId),
    ...describeIdempotence(stream, session.nowMs),
  };
  if (args.length === 3) {
    const endEntry = (isReversed: boolean): Reply =>
      stream.range({ ...firstOnes(1), isReversed }).map(entryReply)[0] ?? null;
    const groups = stream.groups.size;
    return fieldsOf({ ...summary, groups, "first-entry": endEntry(false), "last-entry": endEntry(true) });
  }
  const range = fullRangeArg(args);
  const groups = stream.sortedGroups().map((group) => describeGroupInFull(stream, group, range));
  return fieldsOf({ ...summary, entries: stream.range(range).map(entryReply), groups });
}

function listGroups(session: Session, args: Args): Reply {
  const stream = existingStream(session, args[2]);
  return stream.sortedGroups().map((group) => {
    const { name, consumers, pending } = group;
    return fieldsOf({ name, consumers: consumers.size, pending: pending.size, ...positionOf(stream, group) });
  });
}

const listConsumers: Handler = (session, [, , key, groupName]) =>
  existingGroup(existingStream(session, key), key, groupName)
    .sortedConsumers()
    .map(({ name, pendingIds, seenTimeMs, activeTimeMs }) =>
      fieldsOf({
        name,
        pending: pendingIds.size,
        idle: Math.max(0, session.nowMs - seenTimeMs),
        inactive: activeTimeMs < 0 ? -1 : Math.max(0, session.nowMs - activeTimeMs),
      }),
    );

const infoCommand = (name: string, arity: number, summary: string, handler: Handler): Command => ({
  name: `XINFO ${name}`,
  arity,
  flags: ["readonly"],
  keys: KEY_AFTER_SUBCOMMAND,
  summary,
  handler,
});

export const infoCommands: readonly Command[] = [
  infoCommand("STREAM", -3, "Describes a stream; with FULL, also its entries and groups.", describeStream),
  infoCommand("GROUPS", 3, "Describes each consumer group.", listGroups),
  infoCommand("CONSUMERS", 4, "Describes each consumer of a group.", listConsumers),
];
