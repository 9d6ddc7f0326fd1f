/**
 * Notes where the replication stream holds a command that not every server knows.
 *
 * Redis and Valkey log such a command from their master, go on without it, and drop the transaction around it. All
 * replicas get the same bytes, so one that would do that is made to sync fully instead: it then has the write, or its
 * link is down for all to see.
 */

import { keyword } from "../../engine/command-table.js";
import { type RdbFormat, VALKEY_VERSION } from "../../rdb/codec/format.js";
import { payloadVersionAt } from "../../rdb/codec/payload.js";
import { RespReader } from "../../resp/reader.js";

/** The oldest Redis and the oldest Valkey that know a command, each named by the RDB version that it writes. */
type Since = Readonly<Record<RdbFormat["flavor"], number>>;

const NEVER = Number.POSITIVE_INFINITY;
const FIELD_DEADLINES: Since = { redis: 12, valkey: VALKEY_VERSION };
const BOTH_NEWEST: Since = { redis: 13, valkey: VALKEY_VERSION };
const REDIS_8_6: Since = { redis: 13, valkey: NEVER };
const REDIS_8_8: Since = { redis: 14, valkey: NEVER };
const VALKEY_9: Since = { redis: NEVER, valkey: VALKEY_VERSION };

const named = (since: Since, names: string): [string, Since][] => names.split(" ").map((name) => [name, since]);

const BY_NAME = new Map([
  ...named(FIELD_DEADLINES, "HPEXPIREAT HPERSIST"),
  ...named(BOTH_NEWEST, "HSETEX HGETDEL MSETEX"),
  ...named(REDIS_8_6, "DELEX XDELEX XACKDEL XCFGSET XIDMPRECORD"),
  ...named(REDIS_8_8, "XNACK ARSET ARMSET ARINSERT ARRING ARSEEK ARDEL ARDELRANGE"),
]);

const STREAM_OPTIONS = new Map(named(REDIS_8_6, "IDMP IDMPAUTO KEEPREF DELREF ACKED"));
const SET_OPTIONS = new Map([...named(BOTH_NEWEST, "IFEQ"), ...named(REDIS_8_6, "IFNE IFDEQ IFDNE")]);
const BIT_OPERATIONS = new Map(named(REDIS_8_6, "DIFF DIFF1 ANDOR ONE"));
/** Every Valkey loads version 11. */
const BY_PAYLOAD_VERSION = new Map<number, Since>([
  [12, { redis: 12, valkey: NEVER }],
  [13, REDIS_8_6],
  [14, REDIS_8_8],
  [VALKEY_VERSION, VALKEY_9],
]);

/** Options of XADD and XTRIM end at the entry's id, which is the first id that is not MINID's. */
function sinceOfStreamOptions(reader: RespReader): Since | undefined {
  for (let at = 2, isThreshold = false; at < reader.argCount; at++) {
    const word = keyword(reader.arg(at));
    if (STREAM_OPTIONS.has(word)) return STREAM_OPTIONS.get(word);
    if (!isThreshold && /[-*]/.test(word)) break;
    isThreshold = ["MINID", "=", "~"].includes(word);
  }
  return undefined;
}

function sinceOfSetOptions(reader: RespReader): Since | undefined {
  let since: Since | undefined;
  for (let at = 3; at < reader.argCount - 1; at++) since ??= SET_OPTIONS.get(keyword(reader.arg(at)));
  return since;
}

function sinceOfAggregate(reader: RespReader): Since | undefined {
  for (let at = 3 + Number(reader.arg(2)); at < reader.argCount - 1; at++) {
    if (keyword(reader.arg(at)) === "AGGREGATE" && keyword(reader.arg(at + 1)) === "COUNT") return REDIS_8_8;
  }
  return undefined;
}

function sinceOfGeoShape(reader: RespReader): Since | undefined {
  for (let at = 3; at < reader.argCount; at++) {
    const word = keyword(reader.arg(at));
    if (word === "BYPOLYGON") return VALKEY_9;
    if (word === "FROMMEMBER") at++;
  }
  return undefined;
}

/** Undefined for a command that all servers know. */
function sinceOf(reader: RespReader): Since | undefined {
  if (reader.argCount < 2) return undefined;
  if (reader.argIs(0, "SET")) return sinceOfSetOptions(reader); // Most of most streams, and judged with no string made.
  const name = keyword(reader.arg(0));
  if (name === "XADD" || name === "XTRIM") return sinceOfStreamOptions(reader);
  if ((name === "ZUNIONSTORE" || name === "ZINTERSTORE") && reader.argCount > 3) return sinceOfAggregate(reader);
  if (name === "GEOSEARCHSTORE") return sinceOfGeoShape(reader);
  if (name === "BITOP") return BIT_OPERATIONS.get(keyword(reader.arg(1)));
  if (name !== "RESTORE" || reader.argCount < 4) return BY_NAME.get(name);
  return BY_PAYLOAD_VERSION.get(payloadVersionAt(reader.bytes, reader.argStart(3), reader.argEnd(3)));
}

export class NewerCommands {
  private readonly reader = new RespReader();
  private readonly latest = new Map<Since, { readonly name: string; readonly endOffset: number }>();

  /** `bytes` take the stream up to `endOffset`. Returns whether they hold a newer command. */
  scan(bytes: Buffer, endOffset: number): boolean {
    const { reader } = this;
    let hasAny = false;
    reader.push(bytes);
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      const since = item === "command" ? sinceOf(reader) : undefined;
      if (since === undefined) continue;
      this.latest.set(since, { name: keyword(reader.arg(0)), endOffset: endOffset - reader.unreadBytes });
      hasAny = true;
    }
    return hasAny;
  }

  /** For a stream that starts anew. */
  forget(): void {
    this.latest.clear();
  }

  /** The name of a command after `offset` that a server with this limit does not know, if there is one. */
  unknownTo(limit: RdbFormat | undefined, offset: number): string | undefined {
    for (const [since, { name, endOffset }] of this.latest) {
      if (limit !== undefined && endOffset > offset && limit.version < since[limit.flavor]) return name;
    }
    return undefined;
  }
}
