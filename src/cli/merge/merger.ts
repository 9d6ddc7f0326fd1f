/**
 * Joins the contents of several inputs as they stream by, and keeps only the names that it has seen.
 *
 * Whatever comes first stays. So that the last input can win, the caller gives the inputs in reverse.
 */
import { type ByteString, toByteString } from "../../base/bytes.js";
import { EbbdbError } from "../../base/errors.js";
import { libraryNameOf } from "../../commands/scripts/header.js";
import { describeModuleAux } from "../../rdb/codec/module-data.js";
import type { KeyPiece } from "../../rdb/codec/records.js";
import { KeyTable } from "../compare/key-table.js";
import { type Content, isMemberDeadline } from "../formats/content.js";
import { showBytes, showKey } from "../text/safe-text.js";

const MAX_NAMED_CONFLICTS = 5;

export interface MergeInput {
  readonly name: string;
  readonly contents: AsyncIterable<readonly Content[]>;
}

export class Merger {
  conflictCount = 0;
  private readonly namedConflicts: string[] = [];
  /** The index of the input that gave each key. */
  private readonly keys = new KeyTable();
  /** Function libraries and modules' metadata, by what messages call them. */
  private readonly shared = new Map<string, { readonly bytes: ByteString; readonly inputIndex: number }>();
  /** Modules expect these once every key is loaded. */
  private readonly afterKeys: Content[] = [];
  private inputIndex = 0;
  private isKeyKept = false;

  constructor(private readonly inputs: readonly MergeInput[]) {}

  async *contents(): AsyncGenerator<Content[]> {
    for (const [index, { contents }] of this.inputs.entries()) {
      this.inputIndex = index;
      for await (const batch of contents) yield batch.filter((record) => this.passes(record));
    }
    yield this.afterKeys;
  }

  describeConflicts(): string {
    return this.namedConflicts.join(", ") + (this.conflictCount > this.namedConflicts.length ? ", ..." : "");
  }

  private passes(record: Content): boolean {
    switch (record.kind) {
      case "key":
        if (record.isFirst) this.isKeyKept = this.isNewKey(record);
        return this.isKeyKept;
      case "function":
        return this.isNewShared(`the function library ${showBytes(libraryNameOf(record.code), 100)}`, record.code);
      case "moduleAux": {
        const { moduleName, isAfterKeys } = describeModuleAux(record.bytes);
        const name = `the ${isAfterKeys ? "closing" : "opening"} metadata of the module ${moduleName}`;
        const isNew = this.isNewShared(name, toByteString(record.bytes));
        if (isNew && isAfterKeys) this.afterKeys.push(record);
        return isNew && !isAfterKeys;
      }
      default:
        // The header and the other aux fields describe one input, and not the result.
        return isMemberDeadline(record) && this.isKeyKept;
    }
  }

  private isNewKey({ db, key }: KeyPiece): boolean {
    const earlier = this.keys.setIfAbsent(db, key, String(this.inputIndex));
    if (earlier === undefined) return true;
    if (Number(earlier) === this.inputIndex) {
      const { name } = this.inputs[this.inputIndex];
      throw new EbbdbError(
        "CORRUPT_FILE",
        `${name} has the key ${showKey(db, key)} twice. \`ebbdb repair\` keeps the first.`,
      );
    }
    this.noteConflict(() => showKey(db, key), Number(earlier));
    return false;
  }

  /** Every shard of a cluster has the same libraries, so equal copies are no conflict. */
  private isNewShared(name: string, bytes: ByteString): boolean {
    const earlier = this.shared.get(name);
    if (earlier === undefined) this.shared.set(name, { bytes, inputIndex: this.inputIndex });
    else if (earlier.bytes !== bytes) this.noteConflict(() => name, earlier.inputIndex);
    return earlier === undefined;
  }

  private noteConflict(nameOf: () => string, earlierIndex: number): void {
    if (++this.conflictCount > MAX_NAMED_CONFLICTS) return;
    this.namedConflicts.push(
      `${nameOf()} in ${this.inputs[earlierIndex].name} and ${this.inputs[this.inputIndex].name}`,
    );
  }
}
