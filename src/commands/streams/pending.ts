/** The commands that list, acknowledge and hand over pending entries. */

import type { ByteString } from "../../base/bytes.js";
import { addInt64, INT64_MAX, type Int64 } from "../../base/int64.js";
import { formatStreamId, type StreamId } from "../../base/stream-id.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { ConsumerGroup, Delivery, PendingEntry } from "../../engine/values/stream/consumer-group.js";
import { NULL_ARRAY, type Reply } from "../../resp/reply.js";
import { inErrorText, int64Arg, integerArg, integerArgInRange, notUnderstood, syntaxError } from "../arguments.js";
import { groupChanged } from "../changes.js";
import { reading, writing } from "../declare.js";
import { entryReply, GroupEditor, noKeyOrGroup, streamToRead, streamToWrite } from "./access.js";
import { firstIdArg, idArg, lastIdArg, parseId } from "./id-arguments.js";

const DEFAULT_AUTOCLAIM_COUNT = 100;
const MAX_AUTOCLAIM_COUNT = INT64_MAX / 16n;
/** XAUTOCLAIM looks at no more than this many pending entries for each that it may claim. */
const AUTOCLAIM_LOOKS_PER_CLAIM = 10;

interface ClaimOptions {
  deliveryTimeMs: number;
  /** Negative to count the delivery as usual. */
  retryCount: Int64;
  wantsOnlyIds: boolean;
}

export const isIdleFor = ({ consumer, deliveryTimeMs }: PendingEntry, minIdleMs: number, nowMs: number): boolean =>
  minIdleMs <= 0 || consumer === undefined || nowMs - deliveryTimeMs >= minIdleMs;

function acknowledge({ db }: Session, args: Args): Reply {
  const group = streamToWrite(db, args[1])?.groups.get(args[2]);
  if (group === undefined) return 0;
  const ids = args.slice(3).map((arg) => idArg(arg));
  const count = ids.filter((id) => group.removePending(id)).length;
  if (count > 0) groupChanged(db, args[1]);
  return count;
}

function groupToRead({ db }: Session, [, key, name]: Args): ConsumerGroup {
  const group = streamToRead(db, key)?.groups.get(name);
  if (group === undefined) throw noKeyOrGroup(key, name);
  return group;
}

function summarize(group: ConsumerGroup): Reply {
  const { size, firstId, lastId } = group.pending;
  if (firstId === undefined || lastId === undefined) return [0, null, null, NULL_ARRAY];
  const owners = group.sortedConsumers().filter(({ pendingIds }) => pendingIds.size > 0);
  const counts = owners.map(({ name, pendingIds }) => [name, String(pendingIds.size)]);
  return [size, formatStreamId(firstId), formatStreamId(lastId), counts];
}

function listPending(session: Session, args: Args): Reply {
  if (args.length === 3) return summarize(groupToRead(session, args));
  if (args.length < 6 || args.length > 9) throw syntaxError();
  const at = keyword(args[3]) === "IDLE" ? 5 : 3;
  const minIdleMs = at === 5 ? integerArg(args[4]) : 0;
  if (args.length < at + 3) throw syntaxError();
  const maxCount = integerArg(args[at + 2]);
  const first = firstIdArg(args[at]);
  const last = lastIdArg(args[at + 1]);
  const group = groupToRead(session, args);
  const owner = group.consumers.get(args[at + 3]);
  if (owner === undefined && at + 3 < args.length) return [];

  const { nowMs } = session;
  const rows: Reply[] = [];
  for (const pending of group.pendingFrom(first, owner)) {
    const { id, consumer, deliveryTimeMs, deliveryCount } = pending;
    if (id > last || rows.length >= maxCount) break;
    if (!isIdleFor(pending, minIdleMs, nowMs)) continue;
    const idleMs = consumer === undefined ? -1 : Math.max(0, nowMs - deliveryTimeMs);
    rows.push([formatStreamId(id), consumer?.name ?? "", idleMs, deliveryCount]);
  }
  return rows;
}

/** Hands over an entry that is in the stream, and returns its part of the reply. */
function handOver(editor: GroupEditor, consumerName: ByteString, previous: Delivery, options: ClaimOptions): Reply {
  const { id } = previous;
  const { deliveryTimeMs, retryCount, wantsOnlyIds } = options;
  const counted = addInt64(previous.deliveryCount, wantsOnlyIds ? 0 : 1) ?? INT64_MAX;
  const deliveryCount = retryCount < 0 ? counted : retryCount;
  editor.deliver({ id, deliveryTimeMs, deliveryCount }, editor.consumer(consumerName));
  const entry = wantsOnlyIds ? undefined : editor.stream.entry(id);
  return entry === undefined ? formatStreamId(id) : entryReply(entry);
}

function parseClaimOptions(
  session: Session,
  args: Args,
  start: number,
): ClaimOptions & { isForced: boolean; lastId: StreamId } {
  const { nowMs, engine } = session;
  const options = { deliveryTimeMs: nowMs, retryCount: -1 as Int64, wantsOnlyIds: false, isForced: false, lastId: 0n };
  for (let at = start; at < args.length; at++) {
    const option = keyword(args[at]);
    const hasValue = at + 1 < args.length;
    const number = (): Int64 => int64Arg(args[++at], `Invalid ${option} option argument for XCLAIM`);
    if (option === "FORCE") options.isForced = true;
    else if (option === "JUSTID") options.wantsOnlyIds = true;
    else if (option === "IDLE" && hasValue) options.deliveryTimeMs = nowMs - Number(number());
    else if (option === "TIME" && hasValue) options.deliveryTimeMs = Number(number());
    else if (option === "RETRYCOUNT" && hasValue) options.retryCount = number();
    else if (option === "LASTID" && hasValue) options.lastId = idArg(args[++at]);
    else throw notUnderstood(`Unrecognized XCLAIM option '${inErrorText(args[at])}'`);
  }
  // A logged time stands even if our clock is behind the writer's.
  const latestMs = engine.isReplaying ? Number.MAX_SAFE_INTEGER : nowMs;
  if (options.deliveryTimeMs < 0 || options.deliveryTimeMs > latestMs) options.deliveryTimeMs = nowMs;
  return options;
}

function claim(session: Session, args: Args): Reply {
  const editor = GroupEditor.open(session, args[1], args[2]);
  const minIdleMs = integerArg(args[4], "Invalid min-idle-time argument for XCLAIM");
  const ids: StreamId[] = [];
  for (const arg of args.slice(5)) {
    const id = parseId(arg);
    if (id === undefined) break;
    ids.push(id);
  }
  const options = parseClaimOptions(session, args, 5 + ids.length);

  const { stream, group } = editor;
  editor.consumer(args[3]);
  const movesOn = options.lastId > group.lastId;
  if (movesOn) group.lastId = options.lastId;
  const claimed: Reply[] = [];
  for (const id of ids) {
    const pending = group.pendingEntry(id);
    if (!stream.has(id)) {
      if (pending !== undefined) editor.forget([pending.id]);
    } else if (pending === undefined ? options.isForced : isIdleFor(pending, minIdleMs, session.nowMs)) {
      claimed.push(handOver(editor, args[3], pending ?? { id, deliveryTimeMs: 0, deliveryCount: 1 }, options));
    }
  }
  if (movesOn && claimed.length === 0) editor.logPosition(false);
  return claimed;
}

function autoClaim(session: Session, args: Args): Reply {
  const { nowMs } = session;
  const minIdleMs = integerArg(args[4], "Invalid min-idle-time argument for XAUTOCLAIM");
  const first = firstIdArg(args[5]);
  const options: ClaimOptions = { deliveryTimeMs: nowMs, retryCount: -1, wantsOnlyIds: false };
  let maxCount = DEFAULT_AUTOCLAIM_COUNT;
  for (let at = 6; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "JUSTID") options.wantsOnlyIds = true;
    else if (option !== "COUNT" || ++at === args.length) throw syntaxError();
    else maxCount = integerArgInRange(args[at], 1, MAX_AUTOCLAIM_COUNT, "COUNT must be > 0");
  }
  const editor = GroupEditor.open(session, args[1], args[2]);
  editor.consumer(args[3]);

  const claimed: Reply[] = [];
  const deleted: Reply[] = [];
  let looksLeft = maxCount * AUTOCLAIM_LOOKS_PER_CLAIM;
  for (const pending of editor.group.pendingFrom(first)) {
    const idText = formatStreamId(pending.id);
    if (looksLeft-- === 0 || claimed.length + deleted.length === maxCount) return [idText, claimed, deleted];
    if (!editor.stream.has(pending.id)) {
      editor.forget([pending.id]);
      deleted.push(idText);
    } else if (isIdleFor(pending, minIdleMs, nowMs)) claimed.push(handOver(editor, args[3], pending, options));
  }
  return ["0-0", claimed, deleted];
}

export const pendingCommands: readonly Command[] = [
  writing("XACK", -4, "Takes entries off a group's pending list.", acknowledge),
  reading("XPENDING", -3, "Sums up or lists a group's pending entries.", listPending),
  writing("XCLAIM", -6, "Hands pending entries to another consumer.", claim),
  writing("XAUTOCLAIM", -6, "Finds idle pending entries and hands them to a consumer.", autoClaim),
];
