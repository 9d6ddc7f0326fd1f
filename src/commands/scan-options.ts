/** What SCAN, HSCAN, SSCAN and ZSCAN share. */
import type { ByteString } from "../base/bytes.js";
import { type Args, keyword } from "../engine/command-table.js";
import { matchesGlob } from "../resp/glob.js";
import { integerArg, notUnderstood, syntaxError } from "./arguments.js";

export interface ScanOptions {
  count: number;
  matches: (name: ByteString) => boolean;
  /** In lower case. */
  typeName?: string;
  withoutValues?: boolean;
}

/** A cursor that we never gave out is beyond every real one, and ends the scan. */
export function cursorArg(arg: ByteString): number {
  const cursor = Number(arg);
  // Making a bigint of megabytes of digits is slow, so the rounded number is judged first.
  const isInRange = /^[\t-\r ]*\+?\d+$/.test(arg) && cursor <= 2 ** 64;
  if (!isInRange || BigInt(arg) >= 2n ** 64n) throw notUnderstood("invalid cursor");
  return cursor;
}

export const patternMatcher = (pattern: ByteString): ((name: ByteString) => boolean) =>
  pattern === "*" ? () => true : (name) => matchesGlob(pattern, name);

export function parseScanOptions(
  args: Args,
  start: number,
  extraOption?: "TYPE" | "NOVALUES" | "NOSCORES",
): ScanOptions {
  const options: ScanOptions = { count: 10, matches: patternMatcher("*") };
  for (let at = start; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === extraOption && option !== "TYPE") options.withoutValues = true;
    else if (++at === args.length) throw syntaxError();
    else if (option === "MATCH") options.matches = patternMatcher(args[at]);
    else if (option === "TYPE" && option === extraOption) options.typeName = args[at].toLowerCase();
    else if (option === "COUNT") options.count = integerArg(args[at]);
    else throw syntaxError();
    if (options.count < 1) throw syntaxError();
  }
  return options;
}
