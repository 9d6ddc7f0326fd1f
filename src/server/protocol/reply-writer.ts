/** Renders replies in RESP2 and RESP3. */
import type { ByteString } from "../../base/bytes.js";
import {
  DoubleReply,
  inPairs,
  itemsInResp2,
  NULL_ARRAY,
  OK,
  type ProtocolVersion,
  type Reply,
  Resp3Reply,
  ScriptError,
  ShapedReply,
  StatusReply,
  VerbatimReply,
} from "../../resp/reply.js";

export interface TextSink {
  add(text: ByteString): void;
}

/** A longer value goes to the sink by itself, since with its framing it might be too long for a string. */
const MAX_JOINED_BYTES = 16 * 1024;

/** Errors quote what callers sent, and a line end there would start a reply of the caller's making. */
const asOneLine = (text: string): ByteString => text.replace(/[\r\n]/g, " ").replace(/[^\0-\xff]/g, "?");

export function writeReply(out: TextSink, reply: Reply, version: ProtocolVersion): void {
  if (typeof reply === "string") writeBulk(out, reply);
  else if (reply === OK) out.add("+OK\r\n");
  else if (typeof reply === "number" || typeof reply === "bigint") out.add(`:${reply}\r\n`);
  else if (reply === null) out.add(version === 3 ? "_\r\n" : "$-1\r\n");
  else if (reply === NULL_ARRAY) out.add(version === 3 ? "_\r\n" : "*-1\r\n");
  else if (reply instanceof StatusReply) out.add(`+${asOneLine(reply.text)}\r\n`);
  else if (reply instanceof Error)
    out.add(`-${asOneLine(reply instanceof ScriptError ? reply.bytes : reply.message)}\r\n`);
  else if (reply instanceof ShapedReply) writeShaped(out, reply, version);
  else if (reply instanceof Resp3Reply) out.add(`${reply.text}\r\n`);
  else if (reply instanceof DoubleReply) {
    if (version === 3) out.add(`,${reply.text}\r\n`);
    else writeBulk(out, reply.text);
  } else if (reply instanceof VerbatimReply) {
    if (version === 3) out.add(`=${reply.text.length + 4}\r\ntxt:${reply.text}\r\n`);
    else writeBulk(out, reply.text);
  } else writeItems(out, `*${reply.length}\r\n`, reply, version);
}

function writeBulk(out: TextSink, bytes: ByteString): void {
  if (bytes.length <= MAX_JOINED_BYTES) out.add(`$${bytes.length}\r\n${bytes}\r\n`);
  else for (const part of [`$${bytes.length}\r\n`, bytes, "\r\n"]) out.add(part);
}

function writeItems(out: TextSink, header: string, items: readonly Reply[], version: ProtocolVersion): void {
  out.add(header);
  for (let i = 0; i < items.length; i++) writeReply(out, items[i], version);
}

function writeShaped(out: TextSink, reply: ShapedReply, version: ProtocolVersion): void {
  const { shape, items } = reply;
  if (reply instanceof ReplySequence) writeItems(out, "", items, version);
  else if (version === 2) writeReply(out, itemsInResp2(reply), version);
  else if (shape === "pairs") writeReply(out, inPairs(items), version);
  else if (shape === "set") writeItems(out, `~${items.length}\r\n`, items, version);
  else if (shape === "push") writeItems(out, `>${items.length}\r\n`, items, version);
  else writeItems(out, `%${items.length / 2}\r\n`, items, version);
}

/** Several replies to one request, with no header around them, as SUBSCRIBE gives. */
export class ReplySequence extends ShapedReply {
  constructor(replies: readonly Reply[]) {
    super("push", replies);
  }
}

/** For a command that is answered later, or never. */
export const NO_REPLY = new ReplySequence([]);
