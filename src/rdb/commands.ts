/** The commands whose arguments or replies are RDB payloads. */

import { type ByteString, MAX_STRING_BYTES, type RawBuffer, toBuffer } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { addInt64, type Int64 } from "../base/int64.js";
import {
  int64Arg,
  integerArg,
  notUnderstood,
  refusal,
  subcommandSyntaxError,
  syntaxError,
} from "../commands/arguments.js";
import { logFieldDeadline } from "../commands/hashes/field-deadlines.js";
import * as lazyFunctions from "../commands/scripts/functions.js";
import { libraryNameOf } from "../commands/scripts/header.js";
import { type Args, type Command, type CommandTable, keyword, ONE_KEY } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import type { Engine } from "../engine/engine.js";
import type { RecordedUsage } from "../engine/eviction/memory-limit.js";
import { deletesAtOnce } from "../engine/expiry/deadlines.js";
import { type Entry, ValueType } from "../engine/keyspace/entry.js";
import { chargeString } from "../engine/memory/reply-budget.js";
import type { Session } from "../engine/session.js";
import { HashObject } from "../engine/values/collections/hash-object.js";
import { viewString } from "../engine/values/strings.js";
import { OK, type Reply } from "../resp/reply.js";
import { readFunctionLibrary } from "./codec/body-reader.js";
import { Crc64 } from "./codec/crc64.js";
import { RdbEncoder } from "./codec/encoder.js";
import { Fault, fail } from "./codec/fault.js";
import { CHECKSUM_BYTES } from "./codec/format.js";
import { type OpenPayload, openPayload, readPayloadMetadata, sealPayload } from "./codec/payload.js";
import type { StreamEntry } from "./codec/records.js";
import { layoutOf, ValueReader } from "./codec/value-reader.js";
import { newerOf, OLDEST_WRITTEN_VERSION, VERSION_FOR_FUNCTIONS, VERSION_FOR_KEY_METADATA } from "./codec/versions.js";
import { RunBuilder } from "./runs/run-builder.js";
import { ValueBuilder } from "./value-builder.js";
import { lowestVersionOf, ValueWriter } from "./value-writer.js";

const NO_CHECKSUM = "\0".repeat(CHECKSUM_BYTES);

/** It owns buffers, so it is kept between commands. */
let runBuilder: RunBuilder | undefined;

function asReply(encoder: RdbEncoder): ByteString {
  const payload = sealPayload(encoder);
  if (payload.length > MAX_STRING_BYTES) throw refusal(`the payload would exceed ${MAX_STRING_BYTES} bytes`);
  return payload.toString("latin1");
}

/** `valueVersion` may be too old for a hash's field deadlines, which are then left out. */
function dumpEntry(db: Database, entry: Entry, valueVersion = lowestVersionOf(db.table.objectOf(entry))): ByteString {
  const { table } = db;
  const [type, object] = [table.typeOf(entry), table.objectOf(entry)];
  const metadata = table.metadataOf(entry);
  const encoder = new RdbEncoder(
    metadata === undefined ? valueVersion : newerOf(valueVersion, VERSION_FOR_KEY_METADATA),
  );
  if (metadata !== undefined) encoder.keyMetadata(toBuffer(metadata));
  const values = new ValueWriter(encoder);
  encoder.out.byte(values.typeIdOf(type, object));
  const pauses = type === ValueType.string ? values.string(viewString(db, entry)) : object && values.object(object);
  if (pauses === undefined) {
    const start = table.valueStartOf(entry);
    values.smallCollection(type, table.bufferOf(entry), start, start + table.valueLengthOf(entry));
  } else for (const _pause of pauses) if (encoder.out.length > MAX_STRING_BYTES) break;
  chargeString(encoder.out.length);
  return asReply(encoder);
}

function payloadArg({ isReplaying }: Engine, arg: ByteString): OpenPayload {
  const bytes = toBuffer(arg) as RawBuffer;
  // Redis 8.8 takes a checksum of zeros for none, and logs such a payload as it came.
  if (isReplaying && arg.endsWith(NO_CHECKSUM)) {
    const checksumAt = bytes.length - CHECKSUM_BYTES;
    bytes.writeBigUInt64LE(new Crc64().update(bytes, 0, checksumAt).value, checksumAt);
  }
  const payload = openPayload(bytes);
  if (payload === undefined) throw notUnderstood("DUMP payload version or checksum are wrong");
  return payload;
}

interface RestoreOptions extends RecordedUsage {
  readonly mayReplace: boolean;
  readonly isAbsolute: boolean;
}

function restoreOptions(args: Args): RestoreOptions {
  let [mayReplace, isAbsolute] = [false, false];
  let idleSeconds: number | undefined;
  let frequency: number | undefined;
  for (let at = 4; at < args.length; at++) {
    const option = keyword(args[at]);
    const hasValue = at + 1 < args.length;
    if (option === "REPLACE") mayReplace = true;
    else if (option === "ABSTTL") isAbsolute = true;
    else if (option === "IDLETIME" && hasValue && frequency === undefined) {
      idleSeconds = integerArg(args[++at]);
      if (idleSeconds < 0) throw refusal("Invalid IDLETIME value, must be >= 0");
    } else if (option === "FREQ" && hasValue && idleSeconds === undefined) {
      frequency = integerArg(args[++at]);
      if (frequency < 0 || frequency > 255) throw refusal("Invalid FREQ value, must be >= 0 and <= 255");
    } else throw syntaxError();
  }
  return { mayReplace, isAbsolute, idleSeconds, frequency };
}

/** A stream's nodes are compressed and name their fields once, so a small payload can stand for far more memory. */
class LimitedValueBuilder extends ValueBuilder {
  private readonly usedBytesBefore = this.engine.memory.usedBytes;

  override streamEntry(entry: StreamEntry): void {
    super.streamEntry(entry);
    this.engine.limit.checkValueFits(this.engine.memory.usedBytes - this.usedBytesBefore);
  }
}

function buildValue({ engine }: Session, payload: OpenPayload): { value: ValueBuilder; metadata?: ByteString } {
  const { input, format } = payload;
  runBuilder ??= new RunBuilder();
  const builder = new LimitedValueBuilder(engine, runBuilder);
  try {
    const metadata = readPayloadMetadata(payload);
    const layout = layoutOf(input.byte(), format) ?? fail("unknown type");
    builder.begin(layout.type);
    layout.read(new ValueReader(input, builder, format))?.next();
    if (builder.isEmpty) fail("empty collection");
    builder.finish();
    engine.limit.checkValueFits(builder.stringBytes); // It may have been far smaller in its payload.
    return { value: builder, metadata: metadata && Buffer.from(metadata).toString("latin1") };
  } catch (thrown) {
    builder.discard();
    throw thrown instanceof Fault ? notUnderstood("Bad data format") : thrown;
  }
}

/** Redis's sum wraps round, which puts the deadline in the past. */
const deadlineAfter = (nowMs: number, ttlMs: Int64): Int64 => addInt64(nowMs, ttlMs) ?? 0;

function restore(session: Session, args: Args): Reply {
  const { db, engine } = session;
  const key = args[1];
  const options = restoreOptions(args);
  if (!options.mayReplace && db.lookupForWrite(key) !== 0) {
    throw new CommandError("BUSYKEY Target key name already exists.");
  }
  const ttlMs = int64Arg(args[2]);
  if (ttlMs < 0) throw refusal("Invalid TTL value, must be >= 0");
  const payload = payloadArg(engine, args[3]);
  db.peek(key); // Refuses a key that is too long, before there is a value to free.
  const { value, metadata } = buildValue(session, payload);
  const wasThere = db.remove(key);
  const deadlineMs = ttlMs === 0 ? undefined : options.isAbsolute ? ttlMs : deadlineAfter(session.nowMs, ttlMs);
  if (deadlineMs !== undefined && deletesAtOnce(session, deadlineMs)) {
    value.discard();
    if (!wasThere) return OK;
    db.changed(key, "g", "del");
    session.logAs([engine.expiryCommand, key]);
    return OK;
  }
  engine.probe.load(key);
  const entry = value.store(db.table);
  db.table.setDeadline(entry, deadlineMs);
  db.table.setMetadata(entry, metadata);
  if ((options.idleSeconds ?? options.frequency) !== undefined) engine.limit.restoreUsage(db.table, entry, options);
  db.changed(key, "g", "restore");
  if (!engine.effects.isRecording) return OK;
  // Redis and Valkey refuse each other's payloads with field deadlines, so those follow as commands.
  const hash = db.table.objectOf(entry);
  const valueVersion = hash instanceof HashObject ? OLDEST_WRITTEN_VERSION : undefined;
  const loggedPayload =
    payload.format.version > OLDEST_WRITTEN_VERSION || args[3].endsWith(NO_CHECKSUM)
      ? dumpEntry(db, entry, valueVersion)
      : args[3];
  const absolute = deadlineMs === undefined || options.isAbsolute ? [] : ["ABSTTL"];
  session.logAs([args[0], key, String(deadlineMs ?? 0), loggedPayload, ...args.slice(4), ...absolute]);
  if (hash instanceof HashObject)
    for (const [ms, fields] of hash.fieldsByDeadline()) logFieldDeadline(session, key, ms, fields);
  return OK;
}

function dumpFunctions({ engine }: Session): Reply {
  const encoder = new RdbEncoder(VERSION_FOR_FUNCTIONS);
  for (const code of engine.functions.values()) encoder.functionLibrary(code);
  return asReply(encoder);
}

function librariesIn({ input }: OpenPayload): Map<ByteString, ByteString> {
  const libraries = new Map<ByteString, ByteString>();
  try {
    while (input.at < input.end) {
      const code = readFunctionLibrary(input, input.byte());
      if (code === undefined) throw notUnderstood("given type is not a function");
      const name = libraryNameOf(code);
      if (libraries.has(name)) throw refusal(`Library '${name}' already exists`);
      libraries.set(name, code);
    }
  } catch (thrown) {
    throw thrown instanceof Fault ? notUnderstood("Failed loading library payload") : thrown;
  }
  return libraries;
}

function restoreFunctions({ engine }: Session, args: Args): Reply {
  if (args.length > 4) throw subcommandSyntaxError(args);
  const policy = keyword(args[3] ?? "APPEND");
  if (!["APPEND", "REPLACE", "FLUSH"].includes(policy)) {
    throw notUnderstood("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.");
  }
  const libraries = librariesIn(payloadArg(engine, args[2]));
  const taken = [...libraries.keys()].find((name) => engine.functions.has(name));
  if (policy === "APPEND" && taken !== undefined) throw refusal(`Library ${taken} already exists`);
  lazyFunctions.storeLibraries(engine, libraries, policy === "FLUSH");
  return OK;
}

const restoreCommand = (name: string, summary: string): Command => ({
  name,
  arity: -4,
  flags: ["write", "denyoom"],
  keys: ONE_KEY,
  summary,
  handler: restore,
});

const keyCommands: readonly Command[] = [
  {
    name: "DUMP",
    arity: 2,
    flags: ["readonly"],
    keys: ONE_KEY,
    summary: "A value as a payload for RESTORE, here or in Redis.",
    handler({ db }, args) {
      const entry = db.lookup(args[1]);
      return entry === 0 ? null : dumpEntry(db, entry);
    },
  },
  restoreCommand("RESTORE", "Makes a key from a payload of DUMP, of any RDB version that ebbdb reads."),
  restoreCommand("RESTORE-ASKING", "The same as RESTORE. A cluster node logs it when a key migrates in."),
];

const functionCommands: readonly Command[] = [
  {
    name: "FUNCTION DUMP",
    arity: 2,
    flags: ["readonly"],
    summary: "Every library, as a payload for FUNCTION RESTORE.",
    handler: dumpFunctions,
  },
  {
    name: "FUNCTION RESTORE",
    arity: -3,
    flags: ["write", "denyoom"],
    summary: "Adds the libraries in a payload of FUNCTION DUMP.",
    handler: restoreFunctions,
  },
];

export function addRdbCommands(table: CommandTable): void {
  table.add("generic", keyCommands).add("scripting", functionCommands);
}
