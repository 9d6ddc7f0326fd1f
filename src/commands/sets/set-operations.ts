/** Which members an intersection or a difference has, for sets and sorted sets alike. */
import type { ByteString } from "../../base/bytes.js";
import type { Engine } from "../../engine/engine.js";
import { MemberSet } from "../../engine/values/collections/set.js";
import { nonNegativeArg } from "../arguments.js";

export interface Members {
  readonly size: number;
  nameAt(rank: number): ByteString;
  has(member: ByteString): boolean;
}

function* membersOf(set: Members): Iterable<ByteString> {
  for (let rank = 0; rank < set.size; rank++) yield set.nameAt(rank);
}

/** Yields a member once for each set that has it. */
export function* union(sets: readonly Members[]): Iterable<ByteString> {
  for (const set of sets) yield* membersOf(set);
}

export function* intersection(sets: readonly Members[]): Iterable<ByteString> {
  const [smallest, ...others] = sets.toSorted((a, b) => a.size - b.size);
  for (const member of membersOf(smallest)) if (others.every((set) => set.has(member))) yield member;
}

/** The members of the first set that no other has. */
export function* difference([first, ...others]: readonly Members[], engine: Engine): Iterable<ByteString> {
  // Asking each of many small sets about each member would be quadratic, so those are merged first.
  const merged = new MemberSet(engine);
  const isMerged = (set: Members): boolean => others.length > 1 && set.size < first.size;
  try {
    for (const member of union(others.filter(isMerged))) merged.add(member);
    const excluded = [merged, ...others.filter((set) => !isMerged(set))];
    for (const member of membersOf(first)) if (!excluded.some((set) => set.has(member))) yield member;
  } finally {
    merged.discard();
  }
}

export const cardinalityLimitArg = (arg: ByteString): number => nonNegativeArg(arg, "LIMIT can't be negative");

/** Stops counting at `limit`, unless that is 0. */
export function intersectionSize(sets: readonly Members[], limit: number): number {
  let size = 0;
  for (const _member of intersection(sets)) if (++size === limit) break;
  return size;
}
