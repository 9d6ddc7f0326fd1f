/**
 * What a command returns, before any protocol: RESP2, RESP3 and `call` each render it their own way.
 * A string is a bulk reply, a number or bigint an integer, and null is nil.
 */
import { type ByteString, toText } from "../base/bytes.js";
import { formatShortest } from "../base/double.js";
import { CommandError } from "../base/errors.js";

export class StatusReply {
  constructor(readonly text: string) {}
}

/** An error in a script's own words. A program gets them as text, and a client as the bytes that they were. */
export class ScriptError extends CommandError {
  readonly #bytes: ByteString;

  constructor(bytes: ByteString) {
    super(toText(bytes));
    this.#bytes = bytes;
  }

  get bytes(): ByteString {
    return this.#bytes;
  }
}

/** A bulk string in RESP2. */
export class DoubleReply {
  constructor(readonly value: number) {}

  get text(): string {
    return formatShortest(this.value);
  }
}

/** Free text such as INFO's. A bulk string in RESP2. */
export class VerbatimReply {
  constructor(readonly text: ByteString) {}
}

/** A type that only RESP3 has, as it is sent but for its last line end. Only for a session that speaks RESP3. */
export class Resp3Reply extends VerbatimReply {}

export type ProtocolVersion = 2 | 3;

/**
 * An array to which RESP3 gives a shape. `items` is flat, as in RESP2.
 * "map": keys and values alternate. "pairs": RESP3 nests them two by two (WITHSCORES).
 * "nestedMap": a map whose RESP2 form nests them two by two (XREAD).
 */
export class ShapedReply {
  constructor(
    readonly shape: "map" | "nestedMap" | "pairs" | "set" | "push",
    readonly items: readonly Reply[],
  ) {}
}

/** RESP2's `*-1`. */
export const NULL_ARRAY: unique symbol = Symbol("null array");

export type Reply =
  | ByteString
  | number
  | bigint
  | null
  | typeof NULL_ARRAY
  | StatusReply
  | DoubleReply
  | VerbatimReply
  | ShapedReply
  | CommandError // Only as an item of EXEC's or a script's reply. A failing command throws.
  | readonly Reply[];

export const OK = new StatusReply("OK");

export const mapReply = (items: readonly Reply[]): ShapedReply => new ShapedReply("map", items);
export const setReply = (items: readonly Reply[]): ShapedReply => new ShapedReply("set", items);
export const pairsReply = (items: readonly Reply[]): ShapedReply => new ShapedReply("pairs", items);

/** A reply as `call` returns it: RESP2's shapes, with each bulk string as a `Bulk`. */
export type PlainReply<Bulk> = Bulk | string | number | bigint | null | CommandError | PlainReply<Bulk>[];

/** With `keepDoubles` a double stays a number, for a caller that would only parse its text again. */
export function toPlainReply<Bulk>(
  reply: Reply,
  convertBulk: (bytes: ByteString) => Bulk,
  keepDoubles = false,
): PlainReply<Bulk> {
  if (typeof reply === "string") return convertBulk(reply);
  if (reply === null || reply === NULL_ARRAY) return null;
  if (typeof reply !== "object") return reply;
  if (reply instanceof StatusReply) return toText(reply.text);
  if (reply instanceof DoubleReply) return keepDoubles ? reply.value : convertBulk(reply.text);
  if (reply instanceof VerbatimReply) return convertBulk(reply.text);
  if (reply instanceof Error) return reply;
  const items = reply instanceof ShapedReply ? itemsInResp2(reply) : reply;
  return items.map((item) => toPlainReply(item, convertBulk, keepDoubles));
}

export function inPairs(items: readonly Reply[]): Reply[][] {
  const pairs: Reply[][] = [];
  for (let i = 0; i < items.length; i += 2) pairs.push([items[i], items[i + 1]]);
  return pairs;
}

export const itemsInResp2 = (reply: ShapedReply): readonly Reply[] =>
  reply.shape === "nestedMap" ? inPairs(reply.items) : reply.items;
