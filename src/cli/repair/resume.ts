/**
 * Finds where a log goes on after damage.
 *
 * The danger is a value that holds the text of commands. In our logs a #CRC line settles it, since it is tied to its
 * offset. In Redis's, a place counts only if a run of commands starts there that does not end as a value would.
 */
import { parseHeader } from "../../aof/batch-header.js";
import { RespError, RespReader } from "../../resp/reader.js";
import { CommandJudge } from "../check/command-judge.js";
import type { InputFile } from "../input/input-file.js";

const STEP_BYTES = 256 * 1024;
/** How far past a step we look, to judge what starts inside it. */
const LOOK_BYTES = 256 * 1024;
const CONVINCING_RUN = 16;
const SHORTEST_RUN = 2;

const HEADER = /(#CRC:[\da-f:]{1,72})\r\n/g;
const ITEM_START = /\*[1-9]\d{0,9}\r\n\$[1-9]\d?\r\n[A-Za-z]|#TS:\d{1,12}\r\n/g;
const COMMAND_AND_KEY =
  /\*[1-9]\d{0,9}\r\n\$[1-9]\d?\r\n([A-Za-z][\w.]{0,31})\r\n(?:\$\d{1,9}\r\n([^\r]{0,100})\r\n)?/g;

interface Match {
  readonly match: RegExpMatchArray;
  readonly offsetBytes: number;
  /** The bytes from the match on, as far as we have them. */
  readonly ahead: Buffer;
}

async function* matchesIn(file: InputFile, pattern: RegExp, fromBytes: number, toBytes: number): AsyncGenerator<Match> {
  for (let start = fromBytes; start < toBytes; start += STEP_BYTES) {
    const window = await file.readAt(start, Math.min(STEP_BYTES + LOOK_BYTES, toBytes - start));
    for (const match of window.toString("latin1").matchAll(pattern)) {
      if (match.index >= STEP_BYTES) break;
      yield { match, offsetBytes: start + match.index, ahead: window.subarray(match.index) };
    }
  }
}

export async function findHeader(file: InputFile, fromBytes: number): Promise<number | undefined> {
  for await (const { match, offsetBytes } of matchesIn(file, HEADER, fromBytes, file.sizeBytes as number)) {
    if (parseHeader(match[1], offsetBytes)?.isAuthentic) return offsetBytes;
  }
  return undefined;
}

/** `mayBeTorn`: the file may simply end inside a value, so that only a long run is convincing. */
export async function findCommands(
  file: InputFile,
  fromBytes: number,
  judge: CommandJudge,
  mayBeTorn: boolean,
): Promise<number | undefined> {
  const sizeBytes = file.sizeBytes as number;
  for await (const { offsetBytes, ahead } of matchesIn(file, ITEM_START, fromBytes, sizeBytes)) {
    const { length, end } = runAt(ahead, judge);
    if (length === CONVINCING_RUN) return offsetBytes;
    if (mayBeTorn || end === "value") continue;
    const isAtFileEnd = offsetBytes + ahead.length === sizeBytes;
    if (end !== "other" ? length > 0 || !isAtFileEnd : length >= SHORTEST_RUN) return offsetBytes;
  }
  return undefined;
}

/**
 * Where the log goes on inside a command that the file seems to end in, if it does. A crash cuts a value anywhere, so
 * even a short run of commands that ends exactly with the file shows that the value's length is wrong.
 */
export async function findSwallowedCommands(file: InputFile, fromBytes: number): Promise<number | undefined> {
  let judge: CommandJudge | undefined;
  for await (const { offsetBytes, ahead } of matchesIn(file, ITEM_START, fromBytes, file.sizeBytes as number)) {
    judge ??= new CommandJudge({});
    const { length, end } = runAt(ahead, judge);
    const endsWithFile = end === "command" && offsetBytes + ahead.length === file.sizeBytes;
    if (length === CONVINCING_RUN || (length > 0 && endsWithFile)) return offsetBytes;
  }
  return undefined;
}

/** How many sound commands `bytes` starts with, and what ends them: the bytes, at or inside a command, a value's line end, or anything else. */
function runAt(bytes: Buffer, judge: CommandJudge): { length: number; end: "command" | "bytes" | "value" | "other" } {
  const resp = new RespReader();
  resp.push(bytes);
  let length = 0;
  try {
    while (length < CONVINCING_RUN) {
      const item = resp.next();
      if (item === undefined) return { length, end: resp.unread().length === 0 ? "command" : "bytes" };
      if (item === "line" && !resp.arg(0).startsWith("#"))
        return { length, end: resp.arg(0) === "" ? "value" : "other" };
      if (item === "line") continue;
      if (resp.argCount === 0 || judge.objectTo(resp)?.kind === "unknown") break;
      length++;
    }
  } catch (error) {
    if (!(error instanceof RespError)) throw error;
  }
  return { length, end: "other" };
}

/** What can still be made out in a lost range: each command's name and first argument. */
export async function* tracesIn(file: InputFile, fromBytes: number, toBytes: number): AsyncGenerator<string[]> {
  for await (const { match } of matchesIn(file, COMMAND_AND_KEY, fromBytes, toBytes)) {
    yield match[2] === undefined ? [match[1]] : [match[1], match[2]];
  }
}
