/**
 * Gives a log its CRLFs back.
 *
 * The conversion also changed the line ends inside values, so replacing them all would corrupt some. Each argument's
 * length settles it: the argument is taken as it stands or converted back, whichever then ends where it should.
 * What fits neither way, or both, is marked for the salvage to report.
 */
import { MAX_STRING_BYTES } from "../../base/bytes.js";
import { ChunkReader } from "../io/chunk-reader.js";
import type { Output } from "../io/output.js";

const MAX_LINE_BYTES = 128;
const LINE = /^(\$(\d{1,9})|\*\d{1,10}|#[^\r\n]*|)(\r{0,2}\n)/;
/** An argument's line end, and the first byte after it. */
const AFTER_BYTES = 4;
const BEFORE_NEXT_LINE = /^(\r{0,2}\n)(?:[*$#]|$)/;
const BEFORE_BLANK_LINE = /^(\r{0,2}\n)[\r\n]/;
/** In place of such an argument's length, so that the bytes after it cannot pass for its value. */
const UNREADABLE = "$?\r\n";

interface Argument {
  readonly value: string;
  /** How much of the input it takes, with its line end. */
  readonly inputBytes: number;
}

/** Returns how many places it could not make out. */
export async function restoreLineEnds(chunks: AsyncIterable<Buffer>, output: Output): Promise<number> {
  const input = new ChunkReader(chunks);
  const peek = async (lengthBytes: number): Promise<string> => (await input.peek(lengthBytes)).toString("latin1");
  let misfitCount = 0;
  for (let next = await peek(MAX_LINE_BYTES); next !== ""; next = await peek(MAX_LINE_BYTES)) {
    const [whole, line, digits, lineEnd] = LINE.exec(next) ?? [];
    if (whole === undefined) {
      output.bytes(await input.take(next.indexOf("\n") + 1 || next.length));
      misfitCount++;
      continue;
    }
    await input.take(whole.length);
    if (digits === undefined) {
      // A blank line is an editor's, or after a misfit the end of a value, which the salvage needs to see.
      if (line !== "" || misfitCount > 0) output.byteString(`${line}\r\n`);
      continue;
    }
    const lengthBytes = Number(digits);
    const ahead = await peek(Math.min(2 * lengthBytes + AFTER_BYTES, MAX_STRING_BYTES));
    const argument =
      argumentIn(ahead, lengthBytes, lineEnd, BEFORE_NEXT_LINE) ??
      argumentIn(ahead, lengthBytes, lineEnd, BEFORE_BLANK_LINE);
    if (argument === undefined) {
      misfitCount++;
      output.byteString(UNREADABLE);
    } else {
      output.byteString(`${line}\r\n${argument.value}\r\n`);
      await input.take(argument.inputBytes);
    }
  }
  return misfitCount;
}

function argumentIn(ahead: string, lengthBytes: number, lineEnd: string, after: RegExp): Argument | undefined {
  const ending = (value: string, atBytes: number): Argument[] => {
    const found = after.exec(ahead.slice(atBytes, atBytes + AFTER_BYTES))?.[1];
    return value.length === lengthBytes && found === lineEnd ? [{ value, inputBytes: atBytes + lineEnd.length }] : [];
  };
  const asItStands = ahead.slice(0, lengthBytes);
  if (lineEnd === "\r\n" || !/[\r\n]/.test(asItStands)) return ending(asItStands, lengthBytes)[0];
  if (lineEnd === "\r\r\n") {
    const value = ahead.replaceAll("\r\n", "\n").slice(0, lengthBytes);
    return ending(value, value.replaceAll("\n", "\r\n").length)[0];
  }
  const value = asItStands.replaceAll("\n", "\r\n").slice(0, lengthBytes);
  const fitting = ending(asItStands, lengthBytes);
  if (value !== asItStands) fitting.push(...ending(value, value.replaceAll("\r\n", "\n").length));
  return fitting.length === 1 ? fitting[0] : undefined;
}

/** Undoes a conversion that put a CR before every LF. */
export async function* withoutAddedReturns(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held = "";
  for await (const chunk of chunks) {
    const text = held + chunk.toString("latin1");
    held = text.endsWith("\r") ? "\r" : "";
    yield Buffer.from(text.slice(0, text.length - held.length).replaceAll("\r\n", "\n"), "latin1");
  }
  yield Buffer.from(held, "latin1");
}
