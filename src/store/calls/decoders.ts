/** From a command's reply to what a typed method returns. Nil becomes undefined, and a yes-or-no integer a boolean. */
import { type ByteString, toBuffer, toName, toText } from "../../base/bytes.js";
import { formatShortest, parseDouble } from "../../base/double.js";
import type { PlainReply } from "../../resp/reply.js";

/** A reply in RESP2's shapes, with bulk strings still as bytes. */
export type RawReply = PlainReply<ByteString>;
export type Decoder<Value> = (reply: RawReply) => Value;

/** A member of a sorted set with its score. */
export interface ScoredMember {
  member: string;
  score: number;
}

const optional =
  <Value>(decode: Decoder<Value>): Decoder<Value | undefined> =>
  (reply) =>
    reply === null ? undefined : decode(reply);

const each =
  <Value>(decode: Decoder<Value>): Decoder<Value[]> =>
  (reply) =>
    reply === null ? [] : (reply as RawReply[]).map(decode);

function byTwos<Item>(reply: RawReply, join: (first: RawReply, second: RawReply) => Item): Item[] {
  const flat = reply as RawReply[];
  const items: Item[] = [];
  for (let i = 0; i + 1 < flat.length; i += 2) items.push(join(flat[i], flat[i + 1]));
  return items;
}

export const nothing: Decoder<void> = () => {};
export const text: Decoder<string> = (reply) => toText(reply as ByteString);
/** A key, field or member, which may be passed back to a method. */
export const name: Decoder<string> = (reply) => toName(reply as ByteString);
export const count: Decoder<number> = (reply) => Number(reply);
export const counter: Decoder<number | bigint> = (reply) => reply as number | bigint;
export const double: Decoder<number> = (reply) =>
  typeof reply === "string" ? (parseDouble(reply) ?? Number(reply)) : Number(reply);
export const isYes: Decoder<boolean> = (reply) => reply !== 0 && reply !== null;
export const optionalText = optional(text);
export const optionalBuffer = optional((reply) => toBuffer(reply as ByteString));
export const optionalCount = optional(count);
export const optionalDouble = optional(double);
export const optionalName = optional(name);
export const names = each(name);
export const texts = each(text);
/** An engine gives a score as a number, where a server gives its text. */
export const textOrScore: Decoder<string> = (reply) =>
  typeof reply === "number" ? formatShortest(reply) : name(reply);
export const textsOrScores = each(textOrScore);
export const optionalTexts = each(optionalText);

/** `Object.fromEntries` makes a field called `__proto__` an ordinary property. */
export const record: Decoder<Record<string, string>> = (reply) => {
  const flat = reply as RawReply[];
  const fields: Record<string, string> = {};
  for (let i = 0; i + 1 < flat.length; i += 2) {
    const field = name(flat[i]);
    const value = text(flat[i + 1]);
    // An assignment would call the setter of `__proto__`, or fail on a prototype that is frozen.
    if (field in fields)
      Object.defineProperty(fields, field, { value, writable: true, enumerable: true, configurable: true });
    else fields[field] = value;
  }
  return fields;
};

export const scoredMembers: Decoder<ScoredMember[]> = (reply) =>
  byTwos(reply, (member, score) => ({ member: name(member), score: double(score) }));
