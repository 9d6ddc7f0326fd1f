import type { KeyRecord } from "./records.js";

/** Joins all the pieces of one key. */
export function wholeKey(pieces: readonly KeyRecord[]): KeyRecord {
  const last = pieces[pieces.length - 1];
  if (pieces.length === 1) return last;
  const items = pieces.flatMap((piece): readonly unknown[] => ("items" in piece ? piece.items : []));
  return { ...last, isFirst: true, items } as KeyRecord;
}
