/** LCS: the longest common subsequence of two strings, by the usual table of prefix lengths. */
import { type ByteString, MAX_STRING_BYTES } from "../../base/bytes.js";
import { type Args, type Command, keyword, TWO_KEYS } from "../../engine/command-table.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { readString } from "../../engine/values/strings.js";
import { mapReply, type Reply } from "../../resp/reply.js";
import { integerArg, notUnderstood, refusal, syntaxError } from "../arguments.js";

/** Bytes that follow each other in both strings. */
interface Run {
  startInA: number;
  startInB: number;
  length: number;
}

/** From the last to the first. Where several subsequences are as long, this takes the one that Redis takes. */
function commonRuns(a: ByteString, b: ByteString): Run[] {
  const width = b.length + 1;
  if ((a.length + 1) * width * Uint32Array.BYTES_PER_ELEMENT > MAX_STRING_BYTES) {
    throw refusal("Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len");
  }
  const lengths = new Uint32Array((a.length + 1) * width);
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1, at = i * width + 1; j <= b.length; j++, at++) {
      const isMatch = a.charCodeAt(i - 1) === b.charCodeAt(j - 1);
      lengths[at] = isMatch ? lengths[at - width - 1] + 1 : Math.max(lengths[at - width], lengths[at - 1]);
    }
  }
  const runs: Run[] = [];
  for (let i = a.length, j = b.length; i > 0 && j > 0; ) {
    const endInA = i;
    for (; i > 0 && j > 0 && a[i - 1] === b[j - 1]; i--) j--;
    if (i < endInA) runs.push({ startInA: i, startInB: j, length: endInA - i });
    else if (lengths[(i - 1) * width + j] > lengths[i * width + j - 1]) i--;
    else j--;
  }
  return runs;
}

function lcs({ db }: Session, args: Args): Reply {
  const entries = [db.lookup(args[1]), db.lookup(args[2])];
  if (entries.some((entry) => entry !== 0 && db.table.typeOf(entry) !== ValueType.string)) {
    throw refusal("The specified keys must contain string values");
  }
  const options = new Set<string>();
  let minLength = 0;
  for (let at = 3; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "MINMATCHLEN" && at + 1 < args.length) minLength = integerArg(args[++at]);
    else if (["LEN", "IDX", "WITHMATCHLEN"].includes(option)) options.add(option);
    else throw syntaxError();
  }
  if (options.has("LEN") && options.has("IDX")) {
    throw notUnderstood("If you want both the length and indexes, please just use IDX.");
  }

  const [a, b] = entries.map((entry) => (entry === 0 ? "" : readString(db, entry)));
  const runs = commonRuns(a, b);
  const common = runs.reduce((later, { startInA, length }) => a.slice(startInA, startInA + length) + later, "");
  if (!options.has("IDX")) return options.has("LEN") ? common.length : common;
  const matches = runs
    .filter(({ length }) => length >= minLength)
    .map(({ startInA, startInB, length }) => [
      [startInA, startInA + length - 1],
      [startInB, startInB + length - 1],
      ...(options.has("WITHMATCHLEN") ? [length] : []),
    ]);
  return mapReply(["matches", matches, "len", common.length]);
}

export const lcsCommand: Command = {
  name: "LCS",
  arity: -3,
  flags: ["readonly"],
  keys: TWO_KEYS,
  summary: "The longest common subsequence of two strings.",
  handler: lcs,
};
