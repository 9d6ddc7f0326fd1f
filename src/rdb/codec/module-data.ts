/** What modules store. We run no modules, so it is only ever walked to its end and kept as it is. */
import { ByteWriter } from "../../base/byte-writer.js";
import { rawBuffer } from "../../base/bytes.js";
import { fail } from "./fault.js";
import { RdbInput, type Reading } from "./input.js";
import { Span } from "./span.js";

const NAME_ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const ItemTag = { end: 0, signed: 1, unsigned: 2, float: 3, double: 4, string: 5 } as const;
const AFTER_KEYS = 2;

/** Reads a module's id and its items. Returns their bytes after those of `prefix`, or only those unless `keepsBytes`. */
export function* readModuleData(input: RdbInput, prefix: readonly number[], keepsBytes: boolean): Reading<Uint8Array> {
  const kept = new ByteWriter(64);
  for (const byte of prefix) kept.byte(byte);
  const keeper = keepsBytes ? kept : undefined;
  yield* keep(input, keeper, () => input.exactLength());
  yield* readItems(input, keeper);
  return kept.view();
}

/** Reads what follows the opcode of a key's metadata: a count of classes, and for each a word and items. */
export function* readKeyMetadata(input: RdbInput, onClass?: (word: number) => void): Reading<Uint8Array> {
  const kept = new ByteWriter(64);
  for (let left = yield* keep(input, kept, () => input.length()); left > 0; left--) {
    const word = yield* keep(input, kept, () => input.bytes.readUInt32LE(input.take(4)));
    onClass?.(word);
    yield* readItems(input, kept);
  }
  return kept.view();
}

/** Runs one step, and adds the bytes that it read to `kept`. */
function keep<Result>(input: RdbInput, kept: ByteWriter | undefined, step: () => Result): Reading<Result> {
  return input.once(() => {
    const result = step();
    kept?.bytes(input.bytes, input.mark, input.at);
    return result;
  });
}

function* readItems(input: RdbInput, kept: ByteWriter | undefined): Reading {
  const scratch = new Span();
  const step = (): number => skipItem(input, scratch);
  while ((yield* keep(input, kept, step)) !== ItemTag.end);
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

/** A name is characters of six bits each, above the lowest `belowBits`, which hold a version. */
function nameIn(id: bigint, length: number, belowBits: number): string {
  const characterAt = (_: unknown, i: number): string =>
    NAME_ALPHABET[Number((id >> BigInt(belowBits + 6 * (length - 1 - i))) & 63n)];
  return Array.from({ length }, characterAt).join("");
}

const nameOfId = (id: bigint): string => nameIn(id, 9, 10);

/** The names of the classes, of four characters each, in metadata that a reader gave. */
export function keyMetadataClassesOf(metadata: Uint8Array): string[] {
  const names: string[] = [];
  readKeyMetadata(inputOn(metadata, 0), (word) => names.push(nameIn(BigInt(word), 4, 8))).next();
  return names;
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
export const isModuleValue = (value: Uint8Array): boolean =>
  isReadWhole(value, (input) => readModuleData(input, [], false));

/** The same for a key's metadata. */
export const isKeyMetadata = (metadata: Uint8Array): boolean => isReadWhole(metadata, readKeyMetadata);

function isReadWhole(bytes: Uint8Array, read: (input: RdbInput) => Reading<unknown>): boolean {
  const input = inputOn(bytes, 0);
  try {
    return read(input).next().done === true && input.at === input.end;
  } catch {
    return false;
  }
}
