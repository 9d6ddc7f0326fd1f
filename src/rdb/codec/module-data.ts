/** What modules store. We run no modules, so it is only ever walked to its end and kept as it is. */
import { ByteWriter } from "../../base/byte-writer.js";
import { rawBuffer } from "../../base/bytes.js";
import { fail } from "./fault.js";
import { RdbInput, type Reading } from "./input.js";
import { Span } from "./span.js";

const NAME_ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const NAME_LENGTH = 9;
const ItemTag = { end: 0, signed: 1, unsigned: 2, float: 3, double: 4, string: 5 } as const;
const AFTER_KEYS = 2;

/** Reads a module's id and its items. Returns their bytes after those of `prefix`, or only those unless `keepsBytes`. */
export function* readModuleData(input: RdbInput, prefix: readonly number[], keepsBytes: boolean): Reading<Uint8Array> {
  const kept = new ByteWriter(64);
  for (const byte of prefix) kept.byte(byte);
  const scratch = new Span();
  let tag: number | undefined;
  const step = (): void => {
    if (tag === undefined) {
      input.exactLength();
      tag = ItemTag.unsigned;
    } else tag = skipItem(input, scratch);
    if (keepsBytes) kept.bytes(input.bytes, input.mark, input.at);
  };
  while (tag !== ItemTag.end) yield* input.repeat(1, step);
  return kept.view();
}

function skipItem(input: RdbInput, scratch: Span): number {
  const tag = input.length();
  if (tag === ItemTag.signed || tag === ItemTag.unsigned) input.length();
  else if (tag === ItemTag.float) input.take(4);
  else if (tag === ItemTag.double) input.take(8);
  else if (tag === ItemTag.string) input.string(scratch);
  else if (tag !== ItemTag.end) fail(`module data has an item of unknown kind ${tag}`);
  return tag;
}

function inputOn(bytes: Uint8Array, start: number): RdbInput {
  return new RdbInput().view(rawBuffer(bytes), start, bytes.length);
}

/** Nine characters of six bits each, above ten bits of version. */
function nameOfId(id: bigint): string {
  const characterAt = (_: unknown, i: number): string => NAME_ALPHABET[Number((id >> BigInt(58 - 6 * i)) & 63n)];
  return Array.from({ length: NAME_LENGTH }, characterAt).join("");
}

/** The name of the module type, such as "ReJSON-RL", in a value that a reader gave. */
export const moduleNameOf = (value: Uint8Array): string => nameOfId(inputOn(value, 0).exactLength());

/** For a record that a reader gave. */
export function describeModuleAux(record: Uint8Array): { moduleName: string; isAfterKeys: boolean } {
  const input = inputOn(record, 1);
  const moduleName = nameOfId(input.exactLength());
  const isAfterKeys = input.length() === ItemTag.unsigned && input.length() === AFTER_KEYS;
  return { moduleName, isAfterKeys };
}

/** Whether `value` is a module's id and items, and nothing more. For bytes that no reader gave. */
export function isModuleValue(value: Uint8Array): boolean {
  const input = inputOn(value, 0);
  try {
    return readModuleData(input, [], false).next().done === true && input.at === input.end;
  } catch {
    return false;
  }
}
