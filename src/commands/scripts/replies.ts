/** Between a command's reply and Lua's values, by Redis's rules. */
import type { ByteString } from "../../base/bytes.js";
import {
  DoubleReply,
  inPairs,
  itemsInResp2,
  mapReply,
  NULL_ARRAY,
  OK,
  type ProtocolVersion,
  type Reply,
  Resp3Reply,
  ScriptError,
  ShapedReply,
  StatusReply,
  setReply,
  VerbatimReply,
} from "../../resp/reply.js";
import { inErrorText } from "../arguments.js";
import { meter } from "./lua/meter.js";
import { toInt64 } from "./lua/numbers.js";
import { Table, type Value } from "./lua/values.js";

/** A table may hold itself. */
const MAX_REPLY_DEPTH = 1000;
const BYTES_PER_ITEM = 32;

export function toLua(reply: Reply, version: ProtocolVersion): Value {
  meter.read(typeof reply === "string" ? reply.length : 0);
  if (typeof reply === "string" || typeof reply === "number") return reply;
  if (reply === null || reply === NULL_ARRAY) return version === 2 ? false : undefined;
  if (typeof reply === "bigint") return Number(reply);
  if (reply instanceof StatusReply) return Table.withField("ok", reply.text);
  if (reply instanceof Error) return Table.withField("err", reply.message);
  if (reply instanceof DoubleReply) return version === 2 ? reply.text : Table.withField("double", reply.value);
  if (reply instanceof VerbatimReply) {
    if (version === 2) return reply.text;
    const verbatim = Table.withField("string", reply.text);
    verbatim.set("format", "txt");
    return Table.withField("verbatim_string", verbatim);
  }
  if (reply instanceof ShapedReply) return version === 2 ? toLua(itemsInResp2(reply), version) : shapedToLua(reply);
  return new Table(reply.map((item) => toLua(item, version)));
}

function shapedToLua({ shape, items }: ShapedReply): Value {
  if (shape === "pairs" || shape === "push") return toLua(shape === "pairs" ? inPairs(items) : items, 3);
  const table = new Table();
  if (shape === "set") for (const item of items) table.set(toLua(item, 3), true);
  else for (const [key, value] of inPairs(items)) table.set(toLua(key, 3), toLua(value, 3));
  return Table.withField(shape === "set" ? shape : "map", table);
}

/** `scriptVersion` is what the script chose with `redis.setresp`, and `clientVersion` what its caller speaks. */
export function toReply(result: Value, scriptVersion: ProtocolVersion, clientVersion: ProtocolVersion): Reply {
  let sizeBytes = 0;
  const counted = (text: ByteString): ByteString => {
    sizeBytes += text.length;
    meter.checkSize(sizeBytes);
    meter.read(text.length);
    return text;
  };

  function convert(value: Value, depth: number): Reply {
    sizeBytes += BYTES_PER_ITEM;
    counted(typeof value === "string" ? value : "");
    if (typeof value === "string") return value;
    if (typeof value === "number") return Math.abs(value) < 2 ** 53 ? Math.trunc(value) + 0 : toInt64(value);
    if (typeof value === "boolean") {
      if (scriptVersion === 2) return value ? 1 : null;
      return clientVersion === 2 ? Number(value) : new Resp3Reply(value ? "#t" : "#f");
    }
    if (!(value instanceof Table)) return null;
    if (depth === MAX_REPLY_DEPTH) return new ScriptError("ERR reached lua stack limit");
    const marked = convertMarked(value, depth + 1);
    if (marked !== undefined) return marked;
    const items: Reply[] = [];
    for (let item = value.get(1); item !== undefined; item = value.get(items.length + 1))
      items.push(convert(item, depth + 1));
    return items;
  }

  /** A table with a field that names its type. */
  function convertMarked(table: Table, depth: number): Reply | undefined {
    const error = table.get("err");
    if (typeof error === "string") {
      meter.spend(1000); // For its stack trace.
      return new ScriptError(inErrorText(counted(error)));
    }
    const status = table.get("ok");
    if (typeof status === "string") return status === OK.text ? OK : new StatusReply(inErrorText(counted(status)));
    const double = table.get("double");
    if (typeof double === "number") return new DoubleReply(double);
    const big = table.get("big_number");
    if (typeof big === "string") {
      const digits = counted(big).replace(/[\r\n]/g, " ");
      return clientVersion === 2 ? digits : new Resp3Reply(`(${digits}`);
    }
    const verbatim = table.get("verbatim_string");
    const [format, text] = verbatim instanceof Table ? [verbatim.get("format"), verbatim.get("string")] : [];
    if (typeof format === "string" && typeof text === "string") {
      counted(text);
      return clientVersion === 2
        ? text
        : new Resp3Reply(`=${text.length + 4}\r\n${format.slice(0, 3).padEnd(3)}:${text}`);
    }
    const map = table.get("map");
    if (map instanceof Table) return mapReply([...map.entries()].flat().map((item) => convert(item, depth)));
    const set = table.get("set");
    return set instanceof Table ? setReply([...set.entries()].map(([key]) => convert(key, depth))) : undefined;
  }

  return convert(result, 0);
}
