/** What the commands that pick at random or scan share. */
import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX } from "../../base/int64.js";
import { type Random, randomBelow } from "../../base/random.js";
import { type Args, type Handler, keyword } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import type { Collection } from "../../engine/values/collections/collection.js";
import type { Reply } from "../../resp/reply.js";
import { integerArgInRange, refusal, syntaxError } from "../arguments.js";
import { cursorArg, parseScanOptions, type ScanOptions } from "../scan-options.js";

/** A negative count asks for a reply of any size from a tiny value. Past these limits it could exhaust the host's heap. */
const MAX_REPEATED_PICKS = 1_000_000;
const MAX_PICKED_BYTES = 512 * 1024 * 1024;

export interface SampleRequest {
  /** Negative allows repeats. */
  readonly count: number;
  readonly withValues: boolean;
}

/** Reads `count [valuesOption]`. */
export function parseSampleRequest(args: Args, valuesOption?: string): SampleRequest {
  if (valuesOption === undefined && args.length > 3) throw syntaxError();
  const count = integerArgInRange(args[2], -INT64_MAX, INT64_MAX);
  const withValues = args.length === 4 && keyword(args[3]) === valuesOption;
  if (args.length > 3 && !withValues) throw syntaxError();
  if (withValues && Math.abs(count) >= 2 ** 62) throw refusal("value is out of range");
  return { count, withValues };
}

/** Ranks below `size`, at random. If there is an `isEligible`, at least one rank must pass it. */
export function pickRanks(
  random: Random,
  size: number,
  count: number,
  isEligible?: (rank: number) => boolean,
): number[] {
  const ranks: number[] = [];
  const consider = (rank: number): void => {
    if (isEligible?.(rank) ?? true) ranks.push(rank);
  };
  if (count >= size) for (let rank = 0; rank < size; rank++) consider(rank);
  else if (count >= 0) {
    // A shuffle that remembers only the places it has touched, so it costs `count` and not `size`.
    const swapped = new Map<number, number>();
    for (let left = size; left > 0 && ranks.length < count; left--) {
      const place = randomBelow(random, left);
      consider(swapped.get(place) ?? place);
      swapped.set(place, swapped.get(left - 1) ?? left - 1);
    }
  } else if (size > 0) {
    if (-count > MAX_REPEATED_PICKS)
      throw refusal(`value is out of range, at most ${MAX_REPEATED_PICKS} picks may repeat`);
    while (ranks.length < -count) consider(randomBelow(random, size));
  }
  return ranks;
}

/** The name at each rank, followed by its value if there is a `valueAt`. */
export function readPicks(from: Collection, ranks: number[], valueAt?: (rank: number) => Reply): Reply[] {
  if (ranks.length > 1) {
    const lengthBytes = ranks.reduce((sum, rank) => sum + from.lengthBytesAt(rank, valueAt !== undefined), 0);
    if (lengthBytes > MAX_PICKED_BYTES)
      throw refusal(`value is out of range, the picks exceed ${MAX_PICKED_BYTES} bytes`);
  }
  return valueAt === undefined
    ? ranks.map((rank) => from.nameAt(rank))
    : ranks.flatMap((rank) => [from.nameAt(rank), valueAt(rank)]);
}

/** `step` adds what it finds to `items`, and returns the next cursor. */
export const scanHandler =
  <Value extends Collection>(
    open: (db: Database, key: ByteString) => Value,
    step: (value: Value, cursor: number, options: ScanOptions, items: ByteString[]) => number,
    extraOption?: "NOVALUES" | "NOSCORES",
  ): Handler =>
  ({ db }, args) => {
    const cursor = cursorArg(args[2]);
    const value = open(db, args[1]);
    const items: ByteString[] = [];
    return [String(value.size === 0 ? 0 : step(value, cursor, parseScanOptions(args, 3, extraOption), items)), items];
  };
