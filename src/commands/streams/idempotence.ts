/** IDMP and IDMPAUTO of XADD, and the commands around them. */
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { DEFAULT_IDEMPOTENCE, MAX_IDEMPOTENCE } from "../../base/idempotence-limits.js";
import { formatStreamId, msOf, type StreamId } from "../../base/stream-id.js";
import { nativeXxhash } from "../../disk/native-codecs.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Stream } from "../../engine/values/stream/stream.js";
import { OK, type Reply } from "../../resp/reply.js";
import { integerArg, noSuchKey, notUnderstood, refusal, syntaxError } from "../arguments.js";
import { changedWithoutEvent } from "../changes.js";
import { growing, writing } from "../declare.js";
import { streamToWrite } from "./access.js";
import { idArg } from "./id-arguments.js";

const SETTINGS = new Map([
  ["IDMP-DURATION", { max: MAX_IDEMPOTENCE.durationSeconds, unit: "seconds" }],
  ["IDMP-MAXSIZE", { max: MAX_IDEMPOTENCE.maxSize, unit: "entries" }],
]);

/** Redis forgets a little late, and until then it logs a message that comes again as a duplicate. */
const HISTORY_GRACE_MS = 60_000;

export interface Message {
  readonly producer: ByteString;
  readonly id: ByteString;
}

const rotatedLeft = (word: bigint): bigint => BigInt.asUintN(64, (word << 1n) | (word >> 63n));

/** Redis's hash of an entry, which does not depend on the order of its fields. */
function idOfContents(fields: Args): ByteString {
  let [lowSum, highSum, lowXor, highXor] = [0n, 0n, 0n, 0n];
  for (let at = 0; at < fields.length; at += 2) {
    const pair = toBuffer(`${fields[at]}${"\0".repeat(8)}${fields[at + 1]}`);
    pair.writeUInt32LE(fields[at].length, fields[at].length);
    const hash = nativeXxhash().xxh3.xxh128(pair);
    const [low, high] = [BigInt.asUintN(64, hash), hash >> 64n];
    [lowSum, highSum, lowXor, highXor] = [lowSum + low, highSum + high, lowXor ^ low, highXor ^ high];
  }
  const id = Buffer.alloc(16);
  id.writeBigUInt64LE(BigInt.asUintN(64, lowSum) ^ rotatedLeft(highXor), 0);
  id.writeBigUInt64LE(BigInt.asUintN(64, highSum) ^ rotatedLeft(lowXor), 8);
  return id.toString("latin1");
}

export class MessageOption {
  producer: ByteString | undefined = undefined;
  private id: ByteString | undefined = undefined;

  /** Reads the option at `start` if it is one of ours. Returns where the next argument is. */
  parseOption(args: Args, start: number): number {
    const option = keyword(args[start]);
    const end = start + (option === "IDMP" ? 3 : 2);
    if ((option !== "IDMP" && option !== "IDMPAUTO") || end > args.length) return start;
    if (this.producer !== undefined) throw notUnderstood("syntax error, IDMP/IDMPAUTO specified multiple times");
    [this.producer, this.id] = args.slice(start + 1, end);
    if (this.producer === "") throw notUnderstood(`syntax error, ${option} requires a non-empty producer ID`);
    if (this.id === "") throw notUnderstood("syntax error, IDMP requires a non-empty idempotent ID");
    return end;
  }

  messageOf(fields: Args): Message | undefined {
    const { producer, id } = this;
    return producer === undefined ? undefined : { producer, id: id ?? idOfContents(fields) };
  }
}

const logRecord = (session: Session, key: ByteString, { producer, id }: Message, entryId: StreamId): void =>
  session.logAs(["XIDMPRECORD", key, producer, id, formatStreamId(entryId)]);

/** History may be old, so what it has forgotten is judged by the time of its entry. */
export function recordMessage(session: Session, key: ByteString, stream: Stream, message: Message, id: StreamId): void {
  const idempotence = stream.useIdempotence();
  idempotence.sweepSome(
    Math.min(session.nowMs, Number(msOf(id))) - (session.engine.isReplaying ? HISTORY_GRACE_MS : 0),
  );
  idempotence.remember(message.producer, message.id, id);
  logRecord(session, key, message, id);
}

/**
 * Counts a message as sent again if it is known, and returns the entry that it became.
 * To a Redis that has forgotten the message, a logged duplicate would be a new entry, so we log a reminder first.
 * Redis takes none for an entry that is gone, and then the count stays out of the log.
 */
export function noteDuplicate(
  session: Session,
  key: ByteString,
  stream: Stream,
  message: Message,
): StreamId | undefined {
  const { engine } = session;
  const id = stream.idempotence?.entryOf(message.producer, message.id, engine.isReplaying ? 0 : session.nowMs);
  if (id === undefined) return undefined;
  stream.useIdempotence().duplicateCount++;
  if (stream.has(id)) {
    engine.stats.changes++;
    logRecord(session, key, message, id);
    session.logAs(["XADD", key, "IDMP", message.producer, message.id, "*", "", ""]);
  }
  return id;
}

function existingStream({ db }: Session, key: ByteString): Stream {
  const stream = streamToWrite(db, key);
  if (stream === undefined) throw noSuchKey();
  return stream;
}

function record(session: Session, [, key, producer, id, entryIdArg]: Args): Reply {
  const entryId = idArg(entryIdArg);
  if (producer === "") throw refusal("producer ID must be non-empty");
  if (id === "") throw refusal("idempotent ID must be non-empty");
  const stream = existingStream(session, key);
  if (!stream.has(entryId)) throw refusal("No such message in stream");
  const { isReplaying } = session.engine;
  const known = stream.idempotence?.entryOf(producer, id, isReplaying ? 0 : session.nowMs);
  if (known === entryId) return OK;
  if (known !== undefined && !isReplaying)
    throw refusal("IID already exists for this producer with a different stream ID");
  recordMessage(session, key, stream, { producer, id }, entryId);
  changedWithoutEvent(session.db, key);
  return OK;
}

function configure(session: Session, args: Args): Reply {
  const stream = existingStream(session, args[1]);
  const given = new Map<string, number>();
  for (let at = 2; at < args.length; at += 2) {
    const name = keyword(args[at]);
    const setting = SETTINGS.get(name);
    if (setting === undefined || at + 1 === args.length) throw syntaxError();
    if (given.has(name)) throw notUnderstood(`${name} specified multiple times`);
    const value = integerArg(args[at + 1]);
    if (value < 1 || value > setting.max) {
      throw notUnderstood(`${name} must be between 1 and ${setting.max} ${setting.unit}`);
    }
    given.set(name, value);
  }
  if (given.size === 0) throw notUnderstood("At least one parameter must be specified");
  const old = stream.idempotence ?? DEFAULT_IDEMPOTENCE;
  const durationSeconds = given.get("IDMP-DURATION") ?? old.durationSeconds;
  const maxSize = given.get("IDMP-MAXSIZE") ?? old.maxSize;
  if (durationSeconds === old.durationSeconds && maxSize === old.maxSize) return OK;
  Object.assign(stream.useIdempotence(), { durationSeconds, maxSize }).forgetAll();
  changedWithoutEvent(session.db, args[1]);
  return OK;
}

export const idempotenceCommands: readonly Command[] = [
  growing("XIDMPRECORD", 5, "Remembers an entry as a producer's message, as IDMP would have.", record),
  writing("XCFGSET", -2, "Sets how long and how many messages IDMP remembers. A change forgets them all.", configure),
];
