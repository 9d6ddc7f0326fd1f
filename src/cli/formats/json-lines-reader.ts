/** Reads JSON lines, from `dump` or typed by hand. It refuses whatever would make a file that Redis does not load. */

import { type ByteString, MAX_STRING_BYTES, toBuffer } from "../../base/bytes.js";
import { EbbdbError, messageOf } from "../../base/errors.js";
import { formatTime } from "../../base/format-time.js";
import type { Int64 } from "../../base/int64.js";
import { narrowInt64 } from "../../base/int64.js";
import { MAX_FIELD_DEADLINE_MS } from "../../base/limits.js";
import { readLines } from "../../base/text-file.js";
import { libraryNameOf } from "../../commands/scripts/header.js";
import { MAX_ARRAY_INDEX } from "../../rdb/codec/array-reader.js";
import { FingerprintSet } from "../../rdb/codec/fingerprints.js";
import { Opcode } from "../../rdb/codec/format.js";
import { isKeyMetadata, isModuleValue } from "../../rdb/codec/module-data.js";
import type {
  ArrayElement,
  ArrayIndex,
  HashField,
  KeyPiece,
  ScoredMember,
  ValuePiece,
} from "../../rdb/codec/records.js";
import { Span } from "../../rdb/codec/span.js";
import { printError } from "../io/terminal.js";
import { showBytes, utf8TextOf } from "../text/safe-text.js";
import { type Content, looksLikeSeconds } from "./content.js";
import { parseJson } from "./json-parser.js";
import { streamOf } from "./json-stream.js";
import {
  arrayOf,
  bytesOf,
  countOf,
  int64Of,
  LineProblem,
  objectOf,
  optional,
  pairsOf,
  refuseRepeats,
  scoreOf,
  tupleOf,
  wrong,
} from "./json-values.js";

const FIELDS = ["db", "key", "type", "expiresAtMs", "value", "idleSeconds", "frequency", "metadata"] as const;
/** Leaves room for the chunk that takes a line over it. */
const MAX_LINE_BYTES = MAX_STRING_BYTES - 2 ** 20;
const MAX_DB = 2 ** 31 - 1;

const COMMON_SLIPS: readonly (readonly [RegExp, string])[] = [
  [/^\{$/, "an object must stay on one line, which `jq -c .` sees to"],
  [/^(?:\/\/|#|```)/, "remove comments and code fences"],
  [/[{,:]\s*[\u2018\u201c\u201e']/, 'it needs straight double quotes (")'],
  [/,\s*[\]}]|,$/, "remove the comma after the last item"],
  [/[:,[]\s*-?(?:NaN|Infinity)\b/, 'there is no NaN, and an infinite score is "inf" or "-inf"'],
];

/** With `onBadLine`, such lines are passed over instead of thrown. */
export async function* readJsonLines(
  chunks: AsyncIterable<Uint8Array>,
  file: string,
  onBadLine?: (error: EbbdbError, lineNumber: number) => void,
): AsyncGenerator<Content[]> {
  const parser = new LineParser();
  let hasRemarked = false;
  for await (const { firstLineNumber, lines } of readLines(chunks, file, MAX_LINE_BYTES)) {
    const batch: Content[] = [];
    for (const [index, line] of lines.entries()) {
      try {
        if (!/[^ \t]/.test(line)) continue;
        const record = parser.parse(line);
        batch.push(record);
        if (hasRemarked) continue;
        const oddMs = record.kind === "key" ? oddDeadlineOf(record) : undefined;
        if (oddMs === undefined) continue;
        hasRemarked = true;
        printError(
          `${file}, line ${firstLineNumber + index}: the deadline ${oddMs} is ${formatTime(oddMs)}. ` +
            "Deadlines are Unix times in milliseconds, and not lifetimes or microseconds.",
        );
      } catch (problem) {
        if (!(problem instanceof LineProblem)) throw problem;
        const error = new EbbdbError("CORRUPT_FILE", `${file}, line ${firstLineNumber + index}: ${problem.message}.`);
        if (onBadLine === undefined) {
          yield batch;
          throw error;
        }
        onBadLine(error, firstLineNumber + index);
      }
    }
    yield batch;
  }
}

function deadlineOf(value: unknown, what: string): Int64 {
  const deadline = int64Of(value, what);
  if (typeof value === "string" || !looksLikeSeconds(deadline)) return deadline;
  throw new LineProblem(
    `${what} is ${deadline}, which looks like Unix seconds. Write ${deadline}000, or put it in quotes if it is in 1970`,
  );
}

/** One that may be meant, as under a test's clock, but is more often a lifetime or in another unit. */
function oddDeadlineOf(piece: KeyPiece): Int64 | undefined {
  const isOdd = (ms: Int64 | undefined): boolean => ms !== undefined && (ms < 1e11 || (ms >= 1e15 && ms < 1e16));
  if (isOdd(piece.expiresAtMs)) return piece.expiresAtMs;
  return piece.type === "hash" ? piece.items.find((field) => isOdd(field[2]))?.[2] : undefined;
}

class LineParser {
  private readonly keys = new FingerprintSet();
  private readonly libraries = new Set<ByteString>();
  private readonly span = new Span();

  parse(line: ByteString): Content {
    const given = objectOf(jsonOf(line), "the line", FIELDS);
    const type = typeof given.type === "string" ? given.type.toLowerCase() : given.type;
    if (type === "function") return { kind: "function", code: this.libraryOf(given.value) };
    if (type === "moduleaux") return { kind: "moduleAux", bytes: moduleAuxOf(given.value) };
    const piece: KeyPiece = {
      kind: "key",
      db: countOf(given.db ?? 0, '"db"', MAX_DB),
      key: bytesOf(given.key, '"key"'),
      expiresAtMs: optional(given.expiresAtMs, '"expiresAtMs"', deadlineOf),
      idleSeconds: optional(given.idleSeconds, '"idleSeconds"', (value, what) => countOf(value, what, 2 ** 53 - 1)),
      frequency: optional(given.frequency, '"frequency"', (value, what) => countOf(value, what, 255)),
      metadata: optional(given.metadata, '"metadata"', keyMetadataOf),
      isFirst: true,
      isLast: true,
      ...valueOfType(type, given.value),
    };
    if (this.keys.add(this.span.setByteString(piece.key), piece.db)) return piece;
    throw new LineProblem(`the key ${showBytes(piece.key, 100)} in db ${piece.db} is on an earlier line too`);
  }

  private libraryOf(value: unknown): ByteString {
    const code = bytesOf(value, '"value"');
    let name: ByteString;
    try {
      name = libraryNameOf(code);
    } catch {
      throw wrong("a function library", "source that starts with #!lua name=NAME", value);
    }
    if (this.libraries.has(name)) throw new LineProblem(`the function library ${name} is on an earlier line too`);
    this.libraries.add(name);
    return code;
  }
}

function jsonOf(line: ByteString): unknown {
  const text = utf8TextOf(line);
  if (text === undefined) {
    throw new LineProblem('the line is not UTF-8. Save the file as UTF-8, and write raw bytes as {"base64":"..."}');
  }
  const trimmed = text.trim();
  if (trimmed.startsWith("[")) {
    throw new LineProblem("this is a JSON array, and each key needs a line of its own. `jq -c '.[]'` gives that");
  }
  try {
    return parseJson(trimmed);
  } catch (error) {
    const slip = COMMON_SLIPS.find(([pattern]) => pattern.test(trimmed));
    throw new LineProblem(`the line is not JSON (${messageOf(error)})${slip === undefined ? "" : `: ${slip[1]}`}`);
  }
}

function moduleAuxOf(value: unknown): Buffer {
  const bytes = toBuffer(bytesOf(value, '"value"'));
  if (bytes[0] === Opcode.moduleAux && isModuleValue(bytes.subarray(1))) return bytes;
  throw wrong("module metadata", "as `ebbdb convert` wrote it", value);
}

function keyMetadataOf(value: unknown, what: string): Buffer {
  const bytes = toBuffer(bytesOf(value, what));
  if (isKeyMetadata(bytes)) return bytes;
  throw wrong(what, "as `ebbdb dump` wrote it", value);
}

function valueOfType(type: unknown, value: unknown): ValuePiece {
  const what = `the "value" of a ${type}`;
  const some = (items: readonly unknown[]): readonly unknown[] => {
    if (items.length > 0) return items;
    throw new LineProblem(`the ${type} is empty, and Redis has no empty ${type}s. Remove the line`);
  };
  switch (type) {
    case "string":
      return { type, value: bytesOf(value, what) };
    case "list":
    case "set": {
      const items = some(arrayOf(value, what)).map((item) => bytesOf(item, "an item"));
      if (type === "set") refuseRepeats(items, "the member");
      return { type, items };
    }
    case "hash": {
      const items = withoutRepeats(some(pairsOf(value, what)).map(fieldOf), "the field");
      return { type, items, hasFieldDeadlines: items.some((field) => field.length > 2) };
    }
    case "zset":
      return { type, items: withoutRepeats(some(pairsOf(value, what)).map(scoredMemberOf), "the member") };
    case "stream":
      return streamOf(value);
    case "array":
      return arrayValueOf(value);
    case "module": {
      const bytes = toBuffer(bytesOf(value, what));
      if (isModuleValue(bytes)) return { type, bytes };
      throw wrong(what, "as `ebbdb dump` wrote it", value);
    }
    default:
      throw wrong('"type"', "string, list, set, zset, hash, stream, array or module", type);
  }
}

function withoutRepeats<Pair extends HashField | ScoredMember>(pairs: Pair[], what: string): Pair[] {
  refuseRepeats(
    pairs.map(([name]) => name),
    what,
  );
  return pairs;
}

function fieldOf(item: unknown): HashField {
  const [field, value, deadline] = tupleOf(item, "a hash's item", "[field, value] or [field, value, ms]", 2, 3);
  const pair = [bytesOf(field, "a field"), bytesOf(value, "a field's value")] as const;
  if (deadline === undefined || deadline === null) return pair;
  const what = "a field's deadline";
  // Redis's files take 0 for "none", and 1 is just as long past.
  return [...pair, Math.max(countOf(String(deadlineOf(deadline, what)), what, MAX_FIELD_DEADLINE_MS), 1)];
}

function scoredMemberOf(item: unknown): ScoredMember {
  const [member, score] = tupleOf(item, "a zset's item", "[member, score]", 2, 2);
  return [bytesOf(member, "a member"), scoreOf(score, "a score")];
}

function indexOf(value: unknown, what: string): ArrayIndex {
  const digits = typeof value === "string" || Number.isSafeInteger(value) ? String(value) : "";
  if (/^\d{1,20}$/.test(digits) && BigInt(digits) <= MAX_ARRAY_INDEX) return narrowInt64(BigInt(digits));
  throw wrong(what, `from 0 to ${MAX_ARRAY_INDEX} (in quotes beyond 2^53)`, value);
}

function elementOf(item: unknown): ArrayElement {
  const [index, value] = tupleOf(item, "an array's element", "[index, value]", 2, 2);
  return [indexOf(index, "an index"), bytesOf(value, "an element")];
}

function arrayValueOf(value: unknown): ValuePiece {
  const given = objectOf(value, "an array's value", ["elements", "lastInsertedIndex"]);
  const items = pairsOf(given.elements, '"elements"').map(elementOf);
  if (items.length === 0) throw new LineProblem("the array is empty, and Redis has no empty arrays. Remove the line");
  items.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
  const repeated = items.find(([index], at) => index === items[at - 1]?.[0]);
  if (repeated !== undefined) throw new LineProblem(`the index ${repeated[0]} is there twice`);
  return { type: "array", items, lastInsertedIndex: optional(given.lastInsertedIndex, '"lastInsertedIndex"', indexOf) };
}
