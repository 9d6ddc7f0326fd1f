/** XREAD and XREADGROUP. */

import type { ByteString } from "../../base/bytes.js";
import { addInt64, INT64_MAX, type Int64 } from "../../base/int64.js";
import { formatStreamId, MAX_STREAM_ID, type StreamId } from "../../base/stream-id.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import {
  type Consumer,
  type Delivery,
  type PendingEntry,
  UNKNOWN_COUNT,
} from "../../engine/values/stream/consumer-group.js";
import type { Stream, StreamEntry } from "../../engine/values/stream/stream.js";
import { NULL_ARRAY, type Reply, ShapedReply } from "../../resp/reply.js";
import { integerArg, notUnderstood, refusal, syntaxError, timeoutMsArg } from "../arguments.js";
import { blocking } from "../declare.js";
import { entryReply, GroupEditor, streamToRead } from "./access.js";
import { idArg } from "./id-arguments.js";
import { isIdleFor } from "./pending.js";

interface ReadRequest {
  maxCount: number;
  /** With CLAIM, entries that have been pending for this long come before new ones. */
  claimIdleMs?: number;
  timeoutMs?: number;
  groupName: ByteString;
  consumerName: ByteString;
  needsAck: boolean;
  keys: Args;
  idArgs: Args;
}

/** What ">" stands for, here as in Redis. */
const UNDELIVERED = MAX_STREAM_ID;

const OPTION_ARG_COUNTS = new Map([
  ["BLOCK", 1],
  ["CLAIM", 1],
  ["COUNT", 1],
  ["GROUP", 2],
]);

function keyPositions(args: Args): number[] {
  let at = 1;
  while (at < args.length && keyword(args[at]) !== "STREAMS") at += 1 + (OPTION_ARG_COUNTS.get(keyword(args[at])) ?? 0);
  return Array.from({ length: (args.length - at - 1) >> 1 }, (_, i) => at + 1 + i);
}

function minIdleArg(arg: ByteString): number {
  const idleMs = integerArg(arg, "min-idle-time is not an integer or out of range");
  if (idleMs < 0) throw refusal("min-idle-time must be a positive integer");
  return idleMs;
}

function parseRequest(args: Args, isForGroup: boolean): ReadRequest {
  const request: Omit<ReadRequest, "keys" | "idArgs"> = {
    maxCount: 0,
    groupName: "",
    consumerName: "",
    needsAck: true,
  };
  let hasGroup = false;
  let at = 1;
  for (; at < args.length && keyword(args[at]) !== "STREAMS"; at++) {
    const option = keyword(args[at]);
    if (at + (OPTION_ARG_COUNTS.get(option) ?? 0) >= args.length) throw syntaxError();
    if (option === "BLOCK") request.timeoutMs = timeoutMsArg(args[++at]);
    else if (option === "COUNT") request.maxCount = integerArg(args[++at]);
    else if (option !== "GROUP" && option !== "NOACK" && option !== "CLAIM") throw syntaxError();
    else if (!isForGroup)
      throw notUnderstood(`The ${option} option is only supported by XREADGROUP. You called XREAD instead.`);
    else if (option === "NOACK") request.needsAck = false;
    else if (option === "CLAIM") request.claimIdleMs = minIdleArg(args[++at]);
    else {
      hasGroup = true;
      request.groupName = args[++at];
      request.consumerName = args[++at];
    }
  }
  const keyCount = (args.length - at - 1) / 2;
  if (keyCount <= 0) throw syntaxError();
  if (!Number.isInteger(keyCount)) {
    const [name, ids] = isForGroup ? ["xreadgroup", "an ID or '>'"] : ["xread", "an ID, '+', or '$'"];
    throw notUnderstood(`Unbalanced '${name}' list of streams: for each stream key ${ids} must be specified.`);
  }
  if (isForGroup && !hasGroup) throw notUnderstood("Missing GROUP option for XREADGROUP");
  if (request.maxCount <= 0) request.maxCount = Number.POSITIVE_INFINITY;
  return { ...request, keys: args.slice(at + 1, -keyCount), idArgs: args.slice(-keyCount) };
}

const entriesAfter = (stream: Stream, id: StreamId, maxCount: number): StreamEntry[] =>
  id >= stream.lastId ? [] : stream.range({ first: id + 1n, last: MAX_STREAM_ID, maxCount });

/** `found` has an item for each key: its entries, or undefined to leave the key out. */
function replyOrBlock(session: Session, request: ReadRequest, found: (Reply | undefined)[], retryArgs: Args): Reply {
  const { keys, timeoutMs } = request;
  const items = found.flatMap((entries, i): Reply[] => (entries === undefined ? [] : [keys[i], entries]));
  if (items.length > 0) return new ShapedReply("nestedMap", items);
  if (timeoutMs !== undefined) session.blockRequest = { keys, timeoutMs, retryArgs };
  return NULL_ARRAY;
}

function read(session: Session, args: Args): Reply {
  const request = parseRequest(args, false);
  const sources = request.idArgs.map((arg, i) => {
    const stream = streamToRead(session.db, request.keys[i]);
    if (arg === ">") {
      throw refusal(
        "The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
      );
    }
    if (arg !== "$" && arg !== "+") return { stream, afterId: idArg(arg) };
    // "+" asks for the last entry, or else for the next like "$".
    const lastEntryId = arg === "+" ? stream?.entries.lastId : undefined;
    return { stream, afterId: lastEntryId === undefined ? (stream?.lastId ?? 0n) : lastEntryId - 1n };
  });
  const found = sources.map(({ stream, afterId }) => {
    const entries = stream === undefined ? [] : entriesAfter(stream, afterId, request.maxCount);
    return entries.length === 0 ? undefined : entries.map(entryReply);
  });
  // A retry must look past what "$" means now, not what it will mean then.
  const retryArgs = [...args.slice(0, -sources.length), ...sources.map(({ afterId }) => formatStreamId(afterId))];
  return replyOrBlock(session, request, found, retryArgs);
}

/** With CLAIM, each entry comes with how long it was idle and how often it had been delivered. */
const claimedReply = ({ id, fields }: StreamEntry, idleMs = 0, deliveryCount: Int64 = 0): Reply => [
  formatStreamId(id),
  fields,
  idleMs,
  deliveryCount,
];

function deliverOnceMore(
  editor: GroupEditor,
  { id, deliveryCount }: Delivery,
  consumer: Consumer,
  nowMs: number,
): void {
  editor.deliver({ id, deliveryTimeMs: nowMs, deliveryCount: addInt64(deliveryCount, 1) ?? INT64_MAX }, consumer);
}

function claimIdle(editor: GroupEditor, request: ReadRequest, minIdleMs: number, nowMs: number): Reply[] {
  const idle: PendingEntry[] = [];
  for (const pending of editor.group.inClaimOrder()) {
    if (idle.length === request.maxCount || !isIdleFor(pending, minIdleMs, nowMs)) break;
    if (editor.stream.has(pending.id)) idle.push(pending);
  }
  return idle.map((pending) => {
    deliverOnceMore(editor, pending, editor.consumer(request.consumerName), nowMs);
    const entry = editor.stream.entry(pending.id) as StreamEntry;
    return claimedReply(entry, Math.max(0, nowMs - pending.deliveryTimeMs), pending.deliveryCount);
  });
}

function deliverNew(editor: GroupEditor, request: ReadRequest, nowMs: number): Reply | undefined {
  const { claimIdleMs } = request;
  const consumer = editor.consumer(request.consumerName);
  const claimed = claimIdleMs === undefined ? [] : claimIdle(editor, request, claimIdleMs, nowMs);
  const { stream, group } = editor;
  const entries = entriesAfter(stream, group.lastId, request.maxCount - claimed.length);
  if (entries.length === 0) return claimed.length === 0 ? undefined : claimed;
  for (const { id } of entries) {
    // Counting on is right only if nothing was trimmed or deleted between the last entry that it read and this one.
    const isNext =
      group.entriesRead !== UNKNOWN_COUNT && group.lastId >= stream.firstId && !stream.hasHoleFrom(group.lastId);
    group.entriesRead = isNext ? group.entriesRead + 1n : stream.entriesAddedAt(id);
    if (group.entriesRead > INT64_MAX) group.entriesRead = UNKNOWN_COUNT;
    group.lastId = id;
    if (request.needsAck) editor.deliver({ id, deliveryTimeMs: nowMs, deliveryCount: 1 }, consumer);
  }
  editor.logPosition(request.needsAck);
  return claimIdleMs === undefined
    ? entries.map(entryReply)
    : [...claimed, ...entries.map((entry) => claimedReply(entry))];
}

function deliverAgain(editor: GroupEditor, request: ReadRequest, afterId: StreamId, nowMs: number): Reply {
  const consumer = editor.consumer(request.consumerName);
  const range = { first: afterId + 1n, last: MAX_STREAM_ID, maxCount: request.maxCount };
  return editor.group.pendingRange(range, consumer).map((pending) => {
    const { id } = pending;
    const entry = editor.stream.entry(id);
    if (entry === undefined) return [formatStreamId(id), NULL_ARRAY];
    // Reading its own history again is no new work for a consumer.
    const { activeTimeMs } = consumer;
    deliverOnceMore(editor, pending, consumer, nowMs);
    consumer.activeTimeMs = activeTimeMs;
    return entryReply(entry);
  });
}

function readAsGroup(session: Session, args: Args): Reply {
  const request = parseRequest(args, true);
  const sources = request.idArgs.map((arg, i) => {
    const editor = GroupEditor.open(session, request.keys[i], request.groupName, " in XREADGROUP with GROUP option");
    if (arg === "$" || arg === "+") {
      throw refusal(
        `The ${arg} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by ` +
          `specifying a proper ID, or use the > ID to get new messages. The ${arg} ID would just return an empty result set.`,
      );
    }
    return { editor, afterId: arg === ">" ? UNDELIVERED : idArg(arg) };
  });
  const { nowMs } = session;
  const found = sources.map(({ editor, afterId }) =>
    afterId === UNDELIVERED ? deliverNew(editor, request, nowMs) : deliverAgain(editor, request, afterId, nowMs),
  );
  return replyOrBlock(session, request, found, args);
}

export const readingCommands: readonly Command[] = [
  {
    name: "XREAD",
    arity: -4,
    flags: ["readonly", "blocking"],
    keys: keyPositions,
    summary: "The entries after an id, from several streams.",
    handler: read,
  },
  blocking(
    "XREADGROUP",
    -7,
    "Delivers new entries to a consumer of a group, or its pending ones again. CLAIM adds idle ones.",
    readAsGroup,
    keyPositions,
  ),
];
