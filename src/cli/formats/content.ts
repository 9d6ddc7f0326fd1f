import type { Int64 } from "../../base/int64.js";
import type { AuxRecord, FunctionRecord, HeaderRecord, KeyPiece, ModuleAuxRecord } from "../../rdb/codec/records.js";

/** What a file holds, apart from how it holds it. Every input is read as these, and every output is written from them. */
export type Content = KeyPiece | FunctionRecord | ModuleAuxRecord | AuxRecord | HeaderRecord;

export interface ContentWriter<Item = Content> {
  write(batch: readonly Item[]): void | Promise<void>;
  end?(): Promise<unknown>;
  /** In place of `end`, after a failure. */
  dispose?(): void | Promise<void>;
}

/** A string or a module value counts as one. */
export const itemCountOf = (piece: KeyPiece): number => ("items" in piece ? piece.items.length : 1);

/** The same batches, with `count` called once for each key. */
export async function* countingKeys(
  batches: AsyncIterable<Content[]>,
  count: (db: number) => void,
): AsyncGenerator<Content[]> {
  for await (const batch of batches) {
    for (const record of batch) if (record.kind === "key" && record.isLast) count(record.db);
    yield batch;
  }
}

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
