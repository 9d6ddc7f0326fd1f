import { basename } from "node:path";
import type { AofReader } from "../../aof/reader.js";
import { formatTime } from "../../base/format-time.js";
import { type Args, keyword } from "../../engine/command-table.js";
import type { KeyRecord } from "../../rdb/codec/records.js";
import { jsonInteger } from "../formats/content.js";
import { jsonBytes } from "../formats/json-lines-writer.js";
import type { Output } from "../io/output.js";
import { safeJson, showBytes, showCommand, terminalText } from "../text/safe-text.js";
import { counted } from "../text/units.js";
import type { PickedCommand } from "./command-filter.js";

const NUMBER_COLUMNS = 7;
/** The offset's share of a place's width, which keeps the columns in line for the first 100 MB. */
const OFFSET_COLUMNS = 8;

/** A deadline is hard to read as thirteen digits. */
function deadlineRemark(args: Args): string {
  const isSet = args.length === 5 && keyword(args[0]) === "SET" && keyword(args[3]) === "PXAT";
  const digits = isSet ? args[4] : keyword(args[0]) === "PEXPIREAT" ? args[2] : undefined;
  return digits !== undefined && /^\d{1,15}$/.test(digits) ? `  (until ${formatTime(Number(digits))})` : "";
}

const expiryRemark = ({ deadlineMs, isSure }: NonNullable<PickedCommand["expiry"]>): string =>
  `  (expired at ${formatTime(deadlineMs)}${isSure ? "" : ", within this second"})`;

export interface LogPrinter {
  command(reader: AofReader, picked: PickedCommand): void;
  /** A key as the RDB base holds it. `last` is its last piece. */
  baseKey(file: string, timeMs: number | undefined, last: KeyRecord, itemCount: number): void;
}

export class JsonLogPrinter implements LogPrinter {
  constructor(private readonly output: Output) {}

  command({ commandNumber, file, resp, timeMs, db }: AofReader, { args, expiry }: PickedCommand): void {
    const line = { commandNumber, file, offsetBytes: resp.offsetBytes, timeMs, db, args: args.map(jsonBytes) };
    this.output.text(`${safeJson(expiry ? { ...line, cause: "expired", expiredAtMs: expiry.deadlineMs } : line)}\n`);
  }

  baseKey(file: string, timeMs: number | undefined, last: KeyRecord, items: number): void {
    const { offsetBytes, db, key, type, expiresAtMs } = last;
    const base = { key: jsonBytes(key), type, items, expiresAtMs: expiresAtMs && jsonInteger(expiresAtMs) };
    this.output.text(`${safeJson({ file, offsetBytes, timeMs, db, base })}\n`);
  }
}

export class TextLogPrinter implements LogPrinter {
  /** The last file and time with their text, since both seldom change. */
  private file = { path: "", text: "" };
  private time: { ms: number | undefined; text: string } = { ms: undefined, text: "-" };

  constructor(
    private readonly output: Output,
    private readonly isFull: boolean,
  ) {}

  command({ commandNumber, file, resp, timeMs, db }: AofReader, { args, expiry }: PickedCommand): void {
    const text = this.isFull ? args.map((arg) => showBytes(arg)).join(" ") : showCommand(args);
    this.line(
      String(commandNumber),
      file,
      resp.offsetBytes,
      timeMs,
      `db${db}  ${text}${expiry ? expiryRemark(expiry) : deadlineRemark(args)}`,
    );
  }

  baseKey(file: string, timeMs: number | undefined, last: KeyRecord, itemCount: number): void {
    const value = last.type === "string" ? showBytes(last.value, 200) : `of ${counted(itemCount, "item")}`;
    const deadline = last.expiresAtMs === undefined ? "" : `, expiring at ${formatTime(last.expiresAtMs)}`;
    const text = `db${last.db}  (${showBytes(last.key, 200)} starts as a ${last.type} ${value}${deadline})`;
    this.line("base", file, last.offsetBytes, timeMs, text);
  }

  private line(number: string, path: string, offsetBytes: number, timeMs: number | undefined, rest: string): void {
    if (path !== this.file.path) this.file = { path, text: terminalText(basename(path)) };
    if (timeMs !== this.time.ms) this.time = { ms: timeMs, text: timeMs === undefined ? "-" : formatTime(timeMs) };
    const place = `${this.file.text}:${String(offsetBytes).padEnd(OFFSET_COLUMNS)}`;
    this.output.text(`${number.padStart(NUMBER_COLUMNS)}  ${place}  ${this.time.text}  ${rest}\n`);
  }
}
