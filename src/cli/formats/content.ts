import type { Int64 } from "../../base/int64.js";
import type { AuxRecord, FunctionRecord, HeaderRecord, KeyPiece, ModuleAuxRecord } from "../../rdb/codec/records.js";
import type { Loss } from "../../rdb/codec/writer.js";

/** What a file holds, apart from how it holds it. Every input is read as these, and every output is written from them. */
export type Content = KeyPiece | FunctionRecord | ModuleAuxRecord | AuxRecord | HeaderRecord;

export interface ContentWriter<Item = Content> {
  write(batch: readonly Item[]): void | Promise<void>;
  end?(): Promise<unknown>;
  /** In place of `end`, after a failure. */
  dispose?(): void | Promise<void>;
}

/** What messages call the records that belong to no key. */
export const NOT_A_KEY = { function: "a function library", moduleAux: "a module's metadata" } as const;

/** KeyDB gives a member a deadline by two aux fields behind its key: the member's name, and then the time. */
export const MEMBER_DEADLINE = { name: "keydb-subexpire-key", time: "keydb-subexpire-when" } as const;
export const MEMBER_DEADLINES = "KeyDB's deadlines of members";

export const isMemberDeadline = (record: Content): record is AuxRecord & { name: `keydb-${string}` } =>
  record.kind === "aux" && (record.name === MEMBER_DEADLINE.name || record.name === MEMBER_DEADLINE.time);

/** For an output that has no place for those. The result takes every record, and names each key that has any. */
export function memberDeadlineWatch(onLoss: (loss: Loss) => void): (record: Content) => void {
  let lastKey: KeyPiece | undefined;
  return (record) => {
    if (record.kind === "key") lastKey = record;
    else if (isMemberDeadline(record)) onLoss({ db: lastKey?.db, key: lastKey?.key, what: MEMBER_DEADLINES });
  };
}

/** A string or a module value counts as one. */
export const itemCountOf = (piece: KeyPiece): number => ("items" in piece ? piece.items.length : 1);

/** The same batches, with `see` called for each record. */
export async function* watching(
  batches: AsyncIterable<readonly Content[]>,
  see: (record: Content) => void,
): AsyncGenerator<readonly Content[]> {
  for await (const batch of batches) {
    for (const record of batch) see(record);
    yield batch;
  }
}

/** True once for each key. */
export const endsKey = (record: Content): record is KeyPiece & { isLast: true } =>
  record.kind === "key" && record.isLast;

export async function writeAll<Item>(
  batches: AsyncIterable<readonly Item[]>,
  writer: ContentWriter<NoInfer<Item>>,
): Promise<void> {
  try {
    for await (const batch of batches) await writer.write(batch);
    await writer.end?.();
  } catch (error) {
    await writer.dispose?.();
    throw error;
  }
}

/** Most JSON readers round a number beyond 2^53, so such a one is a string. */
export const jsonInteger = (value: Int64): number | string => (typeof value === "bigint" ? String(value) : value);

/** As milliseconds these are in January 1970, and as seconds in the years 2001 to 2286. */
export const looksLikeSeconds = (deadline: unknown): boolean =>
  typeof deadline === "number" && deadline >= 1e9 && deadline < 1e10;
