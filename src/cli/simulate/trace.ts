/**
 * The keys that an application asked for: one a line, in a column of a table, or as MONITOR printed them. Only which
 * requests are for the same key matters, so each key becomes a number.
 */
import { pipeline } from "node:stream/promises";
import { parse as parseCsv } from "csv-parse";
import { knownCommands, LoggedCommand } from "../../aof/history/deadline-tracker.js";
import { type ByteString, toBuffer, toByteString } from "../../base/bytes.js";
import { codeOf, messageOf, UsageError } from "../../base/errors.js";
import { readLines, trimBlanks } from "../../base/text-file.js";
import { splitWords } from "../../resp/split-words.js";
import { InputFile } from "../input/input-file.js";
import { refuseArchive } from "../input/recognize.js";
import { Progress } from "../io/progress.js";
import { printError } from "../io/terminal.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatCount } from "../text/units.js";

export interface Trace {
  readonly name: string;
  /** Each request's key, numbered from 0 in order of first appearance. */
  readonly requests: Int32Array;
  readonly keyCount: number;
}

type Lines = AsyncIterable<readonly ByteString[]>;

/** Where the keys are in a table. Lines and columns count from 0. */
interface Table {
  readonly delimiter: string;
  readonly firstLine: number;
  readonly column: number;
}

const MAX_LINE_BYTES = 1024 * 1024;
/** The most that a Map holds. */
const MAX_KEYS = 2 ** 24;
const MAX_REQUESTS = 2 ** 28;
/** The form of a file is told from its first lines. */
const SAMPLE_LINES = 50;
const DELIMITERS = ["\t", ";", ",", "|", " "];
const KEY_HEADING = /^(?:(?:cache|redis)[ _-]?)?keys?(?:[ _-]?name)?$/i;
const MONITOR_LINE = /^"?\d+\.\d+ \[(\d+) .*?\] (".*")$/;
const TIME_OR_COUNTER = /^\d[\d.:/TZ+ -]*$/;

class Requests {
  count = 0;
  private readonly numbers = new Map<ByteString, number>();
  private keys = new Int32Array(1024);

  constructor(readonly name: string) {}

  add(key: ByteString): void {
    const { numbers, count } = this;
    if (count === MAX_REQUESTS || numbers.size === MAX_KEYS) {
      const limits = `${formatCount(MAX_REQUESTS)} requests and ${formatCount(MAX_KEYS - 1)} different keys`;
      throw new UsageError(`${this.name}: a trace may have ${limits}. Use a part of it.`);
    }
    if (count === this.keys.length) {
      const larger = new Int32Array(count * 2);
      larger.set(this.keys);
      this.keys = larger;
    }
    const known = numbers.get(key);
    this.keys[this.count++] = known ?? numbers.size;
    if (known === undefined) numbers.set(key, numbers.size);
  }

  toTrace(): Trace {
    const { name, count, numbers } = this;
    if (count === 0) throw new UsageError(`${name} has no keys. A trace has one key a line.`);
    if (count === numbers.size) {
      throw new UsageError(
        `no key comes twice in ${name}, so nothing could hit. If its lines hold more than the key, give --column.`,
      );
    }
    return { name, requests: this.keys.subarray(0, count), keyCount: numbers.size };
  }
}

/** `column` is a heading, a number from 1, or "all" for the whole line. */
export async function readTrace(path: string, column?: string): Promise<Trace> {
  const input = await InputFile.open(path);
  const requests = new Requests(input.name);
  const progress = new Progress(input.name, undefined, (count) => counted(count, "line"));
  try {
    refuseArchive(input);
    const batches = textLinesOf(input, progress);
    const start: ByteString[][] = [];
    while (start.flat().length < SAMPLE_LINES) {
      const next = await batches.next();
      if (next.done) break;
      start.push(next.value);
    }
    const lines = (async function* (): Lines {
      yield* start;
      yield* batches;
    })();
    const sample = start.flat().slice(0, SAMPLE_LINES);
    const isMonitor = column === undefined && sample.some((line) => MONITOR_LINE.test(trimBlanks(line)));
    const table = isMonitor || column === "all" ? undefined : tableIn(sample, input.name, column);
    if (isMonitor) await readMonitor(lines, requests);
    else if (table !== undefined) await readTable(lines, table, requests);
    else for await (const batch of lines) for (const key of batch.map(trimBlanks)) if (key !== "") requests.add(key);
  } finally {
    progress.finish();
    await input.close();
  }
  return requests.toTrace();
}

async function* textLinesOf(input: InputFile, progress: Progress): AsyncGenerator<ByteString[]> {
  for await (const { firstLineNumber, lines } of readLines(input.chunks(), input.name, MAX_LINE_BYTES)) {
    const binaryAt = lines.findIndex((line) => line.includes("\0"));
    if (binaryAt >= 0) {
      throw new UsageError(`${input.name}, line ${firstLineNumber + binaryAt}: not text. A trace has one key a line.`);
    }
    progress.advance(lines.length);
    yield lines;
  }
}

/** Only reads are requests. The write that follows a miss is what the simulation does by itself. */
async function readMonitor(lines: Lines, requests: Requests): Promise<void> {
  const table = knownCommands();
  let otherCount = 0;
  for await (const batch of lines) {
    for (const line of batch.map(trimBlanks)) {
      const [, db, words = ""] = MONITOR_LINE.exec(line) ?? [];
      const args = splitWords(words);
      const command = args?.length ? new LoggedCommand(table, Number(db), args) : undefined;
      if (command?.declared?.isReadOnly || command?.name === "GETEX") {
        for (const key of command.keys) requests.add(`${db} ${key}`);
      } else if (line !== "" && line !== "OK") otherCount++;
    }
  }
  if (requests.count === 0)
    throw new UsageError(`${requests.name} is from MONITOR, and has no command that reads a key.`);
  if (otherCount === 0) return;
  printError(
    `${requests.name} is from MONITOR. Its reads are the requests; left out ${counted(otherCount, "other line")}.`,
  );
}

/** Good enough to find a heading. The rows go through a real parser. */
const cellsOf = (line: ByteString, delimiter: string): ByteString[] =>
  trimBlanks(line)
    .split(delimiter === " " ? / +/ : delimiter)
    .map((cell) => trimBlanks(cell).replace(/^"(.*)"$/, "$1"));

/** Undefined for one key a line. A key may hold a comma, so a table needs a heading, `column`, or a column of times. */
function tableIn(sample: readonly ByteString[], name: string, column: string | undefined): Table | undefined {
  const filled = sample.filter((line) => trimBlanks(line) !== "");
  const rows = filled.length > 4 ? filled.slice(Math.floor(filled.length / 2)) : filled;
  const delimiter = DELIMITERS.find((each) => rows.length > 0 && rows.every((line) => trimBlanks(line).includes(each)));
  const wanted = column === undefined || /^\d+$/.test(column) ? undefined : toByteString(column).toLowerCase();
  const isWanted = (cell: ByteString): boolean =>
    wanted === undefined ? KEY_HEADING.test(cell) : cell.toLowerCase() === wanted;
  for (const each of delimiter === undefined ? DELIMITERS.slice(0, -1) : [delimiter]) {
    const headingLine = sample.findIndex((line) => cellsOf(line, each).some(isWanted));
    const headings = headingLine < 0 ? [] : cellsOf(sample[headingLine], each);
    // Among bare keys, only the first line can be a heading, and only if it never comes again.
    const isAlone = sample[headingLine] === filled[0] && filled.lastIndexOf(filled[0]) === 0;
    if (headings.length === 0 || (headings.length === 1 && !isAlone && !/\.[ct]sv\b/i.test(name))) continue;
    const at = column === undefined || wanted !== undefined ? headings.findIndex(isWanted) : Number(column) - 1;
    return { delimiter: each, firstLine: headingLine + 1, column: at };
  }
  if (wanted !== undefined)
    throw new UsageError(`${name} has no column called ${column}. Give its heading or its number.`);
  if (column !== undefined) return { delimiter: delimiter ?? "\t", firstLine: 0, column: Number(column) - 1 };
  if (delimiter === undefined) return undefined;
  const cells = rows.map((line) => cellsOf(line, delimiter));
  const rises = (at: number): boolean =>
    cells[0][at] !== cells[cells.length - 1][at] &&
    cells.every(
      (row, index) =>
        TIME_OR_COUNTER.test(row[at] ?? "") &&
        row[at].localeCompare(cells[index - 1]?.[at] ?? "", "en", { numeric: true }) >= 0,
    );
  if (delimiter !== "\t" && !/\.csv\b/i.test(name) && !cells[0].some((_, at) => rises(at))) return undefined;
  throw new UsageError(
    `${name} looks like a table with no heading "key": ${showBytes(rows[0], 80)}. ` +
      "Give --column with the keys' heading or number, or --column all if each whole line is a key.",
  );
}

async function readTable(lines: Lines, { delimiter, firstLine, column }: Table, requests: Requests): Promise<void> {
  let toSkip = firstLine;
  async function* rowBytes(): AsyncGenerator<Buffer> {
    for await (const batch of lines) {
      // Blank lines stand in for the heading and any title, so that the parser's line numbers stay right.
      const rows = batch.map((line) => (toSkip-- > 0 ? "" : delimiter === " " ? cellsOf(line, " ").join(" ") : line));
      yield toBuffer(`${rows.join("\n")}\n`);
    }
  }
  const takeKey = (row: ByteString[], { lines: lineNumber }: { lines: number }): null => {
    if (column >= row.length)
      throw new UsageError(`${requests.name}, line ${lineNumber}: there is no column ${column + 1}.`);
    if (row[column] !== "") requests.add(row[column]);
    return null;
  };
  const parser = parseCsv({
    delimiter,
    encoding: "latin1",
    record_delimiter: "\n",
    relax_column_count: true,
    relax_quotes: true,
    skip_empty_lines: true,
    skip_records_with_empty_values: true,
    max_record_size: MAX_LINE_BYTES,
    on_record: (row: ByteString[], place) => takeKey(row.map(trimBlanks), place),
  });
  await pipeline(rowBytes, parser.resume()).catch((error: unknown) => {
    throw codeOf(error)?.startsWith("CSV_") ? new UsageError(`${requests.name}: ${messageOf(error)}.`) : error;
  });
}
