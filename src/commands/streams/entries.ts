/** The commands that add, trim and list a stream's entries. */

import type { ByteString } from "../../base/bytes.js";
import { formatStreamId, MAX_STREAM_ID, msOf, type StreamId, streamId } from "../../base/stream-id.js";
import { type Args, type Command, keyword, ONE_KEY, wrongArity } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Stream } from "../../engine/values/stream/stream.js";
import { NULL_ARRAY, OK, type Reply } from "../../resp/reply.js";
import { int64Arg, integerArg, noSuchKey, notUnderstood, refusal, syntaxError } from "../arguments.js";
import { growing, reading, writing } from "../declare.js";
import { createStream, entryReply, streamToRead, streamToWrite } from "./access.js";
import { firstIdArg, idArg, lastIdArg } from "./id-arguments.js";
import { MessageOption, noteDuplicate, recordMessage } from "./idempotence.js";
import { Trimming } from "./trimming.js";

/** "*" leaves the whole id to us, and "MS-*" its sequence number. */
interface WantedId {
  readonly lowest: StreamId;
  readonly given: "nothing" | "ms" | "all";
}

function wantedIdArg(arg: ByteString, nowMs: number): WantedId {
  if (arg === "*") return { lowest: streamId(BigInt(Math.max(0, nowMs)), 0n), given: "nothing" };
  return arg.endsWith("-*")
    ? { lowest: idArg(`${arg.slice(0, -1)}0`), given: "ms" }
    : { lowest: idArg(arg), given: "all" };
}

function chooseId({ lowest, given }: WantedId, lastId: StreamId): StreamId {
  if (lastId === MAX_STREAM_ID)
    throw refusal("The stream has exhausted the last possible ID, unable to add more items");
  if (lowest > lastId) return lowest;
  if (given === "nothing" || (given === "ms" && msOf(lastId + 1n) === msOf(lowest))) return lastId + 1n;
  throw refusal("The ID specified in XADD is equal or smaller than the target stream top item");
}

function add(session: Session, args: Args): Reply {
  const trimming = new Trimming();
  const messageOption = new MessageOption();
  let mayCreate = true;
  let at = 2;
  while (at < args.length && args[at] !== "*") {
    const next = Math.max(trimming.parseOption(args, at), messageOption.parseOption(args, at));
    if (next === at && keyword(args[at]) !== "NOMKSTREAM") break;
    if (next === at) mayCreate = false;
    at = Math.max(next, at + 1);
  }
  const { db, engine } = session;
  const wanted = wantedIdArg(args[at] ?? "*", session.nowMs);
  if (messageOption.producer !== undefined && wanted.given !== "nothing" && !engine.isReplaying) {
    throw notUnderstood("syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs");
  }
  trimming.check(session, false);
  const fields = args.slice(at + 1);
  if (fields.length === 0 || fields.length % 2 === 1) throw wrongArity("XADD");
  if (wanted.given === "all" && wanted.lowest === 0n)
    throw refusal("The ID specified in XADD must be greater than 0-0");

  const key = args[1];
  const existing = streamToWrite(db, key);
  if (existing === undefined && !mayCreate) return null;
  const message = messageOption.messageOf(fields);
  // In history, a message that became an entry has that entry's id, whatever we still remember of an earlier one.
  if (existing !== undefined && message !== undefined && wanted.given === "nothing") {
    const earlierId = noteDuplicate(session, key, existing, message);
    if (earlierId !== undefined) return formatStreamId(earlierId);
  }
  const id = chooseId(wanted, existing?.lastId ?? 0n);
  const idText = formatStreamId(id);
  const stream = existing ?? createStream(db, key);
  stream.append(id, fields);
  db.changed(key, "t", "xadd");
  if (message === undefined && trimming.ignoresGroups) {
    session.logAs(["XADD", key, ...trimming.apply(session, key, stream).loggedOptions, idText, ...fields]);
    return idText;
  }
  session.logAs(["XADD", key, idText, ...fields]);
  if (message !== undefined) recordMessage(session, key, stream, message, id);
  trimAndLog(session, key, stream, trimming);
  return idText;
}

function trimAndLog(session: Session, key: ByteString, stream: Stream, trimming: Trimming): number {
  const { count, loggedOptions } = trimming.apply(session, key, stream);
  if (count > 0) session.logAs(["XTRIM", key, ...loggedOptions]);
  return count;
}

function trim(session: Session, args: Args): Reply {
  const trimming = new Trimming();
  for (let at = 2; at < args.length; ) {
    const next = trimming.parseOption(args, at);
    if (next === at) throw syntaxError();
    at = next;
  }
  trimming.check(session, true);
  const stream = streamToWrite(session.db, args[1]);
  return stream === undefined ? 0 : trimAndLog(session, args[1], stream, trimming);
}

function setId({ db }: Session, args: Args): Reply {
  const tooSmall = (than: string): Error => refusal(`The ID specified in XSETID is smaller than ${than}`);
  const lastId = idArg(args[2]);
  let entriesAdded: bigint | undefined;
  let maxDeletedId = 0n;
  for (let at = 3; at < args.length; at += 2) {
    const option = at + 1 < args.length ? keyword(args[at]) : "";
    if (option === "ENTRIESADDED") {
      entriesAdded = BigInt(int64Arg(args[at + 1]));
      if (entriesAdded < 0n) throw refusal("entries_added must be positive");
    } else if (option === "MAXDELETEDID") {
      maxDeletedId = idArg(args[at + 1]);
      if (lastId < maxDeletedId) throw tooSmall("the provided max_deleted_entry_id");
    } else throw syntaxError();
  }
  const stream = streamToWrite(db, args[1]);
  if (stream === undefined) throw noSuchKey();
  // Older servers took it and logged it. Today's refuse it, and so would lose the entries that follow it in our log.
  if (lastId < stream.maxDeletedId && !db.engine.isReplaying) throw tooSmall("current max_deleted_entry_id");
  if (lastId < (stream.entries.lastId ?? 0n)) throw tooSmall("the target stream top item");
  if (entriesAdded !== undefined && entriesAdded < stream.length) {
    throw refusal("The entries_added specified in XSETID is smaller than the target stream length");
  }
  stream.lastId = lastId;
  stream.entriesAdded = entriesAdded ?? stream.entriesAdded;
  if (maxDeletedId !== 0n) stream.maxDeletedId = maxDeletedId;
  db.changed(args[1], "t", "xsetid");
  return OK;
}

const rangeCommand = (name: string, isReversed: boolean, summary: string): Command => ({
  name,
  arity: -4,
  flags: ["readonly"],
  keys: ONE_KEY,
  summary,
  handler({ db }, args) {
    const first = firstIdArg(args[isReversed ? 3 : 2]);
    const last = lastIdArg(args[isReversed ? 2 : 3]);
    let maxCount = Number.POSITIVE_INFINITY;
    for (let at = 4; at < args.length; at += 2) {
      if (keyword(args[at]) !== "COUNT" || at + 1 === args.length) throw syntaxError();
      maxCount = integerArg(args[at + 1]);
    }
    const stream = streamToRead(db, args[1]);
    if (stream === undefined) return [];
    return maxCount <= 0 ? NULL_ARRAY : stream.range({ first, last, maxCount, isReversed }).map(entryReply);
  },
});

export const entryCommands: readonly Command[] = [
  growing(
    "XADD",
    -5,
    "Appends an entry, with NOMKSTREAM, MAXLEN, MINID, LIMIT, KEEPREF, DELREF, ACKED, IDMP or IDMPAUTO.",
    add,
  ),
  writing("XTRIM", -4, "Removes the oldest entries.", trim),
  growing("XSETID", -3, "Sets a stream's last id and its counts.", setId),
  reading("XLEN", 2, "Counts the entries.", ({ db }, args) => streamToRead(db, args[1])?.length ?? 0),
  rangeCommand("XRANGE", false, "The entries between two ids."),
  rangeCommand("XREVRANGE", true, "The entries between two ids, newest first."),
];
