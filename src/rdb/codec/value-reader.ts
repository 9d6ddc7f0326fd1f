/** Reads the value of every type id, and tells a visitor its contents. */

import { quoteBytes } from "../../base/bytes.js";
import { parseDouble } from "../../base/double.js";
import type { Int64 } from "../../base/int64.js";
import { readArray } from "./array-reader.js";
import { Fault, fail } from "./fault.js";
import { MAX_REDIS_FIELD_DEADLINE_MS, type RdbFormat, TypeId } from "./format.js";
import type { RdbInput, Reading } from "./input.js";
import { readModuleData } from "./module-data.js";
import { IntsetCursor } from "./packed/intset.js";
import { ListpackCursor, ListpackItems } from "./packed/listpack.js";
import type { PackedCursor } from "./packed/packed-cursor.js";
import { ZiplistCursor } from "./packed/ziplist.js";
import { ZipmapCursor } from "./packed/zipmap.js";
import type { RdbEncoding, RdbType } from "./records.js";
import { Span } from "./span.js";
import { type StreamLayout, StreamReader } from "./stream-reader.js";
import type { RdbVisitor } from "./visitor.js";

export interface ValueLayout {
  readonly type: RdbType;
  readonly encoding: RdbEncoding;
  readonly hasFieldDeadlines: boolean;
  /** Either reads the value as one step, or returns the steps that will. */
  readonly read: (reader: ValueReader) => Reading | undefined;
}

const NodeKind = { plain: 1, packed: 2 } as const;
const TEXT_SCORES = new Map([
  [253, Number.NaN],
  [254, Number.POSITIVE_INFINITY],
  [255, Number.NEGATIVE_INFINITY],
]);

function scoreOf(text: Span): number {
  const digits = text.toByteString();
  return parseDouble(digits) ?? fail(`the score ${quoteBytes(digits, 32)} is not a number`);
}

function checkedFieldDeadline(deadlineMs: Int64): number {
  if (deadlineMs < 0 || deadlineMs > MAX_REDIS_FIELD_DEADLINE_MS)
    fail(`a field's deadline of ${deadlineMs} is out of range`);
  return Number(deadlineMs);
}

/** It owns some kilobytes, and is filled and used within one step, so all readers share it. */
let listpackItems: ListpackItems | undefined;

export class ValueReader {
  readonly listpack = new ListpackCursor();
  readonly ziplist = new ZiplistCursor();
  readonly zipmap = new ZipmapCursor();
  readonly intset = new IntsetCursor();
  private readonly container = new Span();
  private readonly first = new Span();
  private readonly second = new Span();

  constructor(
    private readonly input: RdbInput,
    private readonly visitor: RdbVisitor,
    readonly format: RdbFormat,
  ) {}

  string(): undefined {
    const value = this.input.string(this.first);
    this.visitor.string?.(value);
  }

  items(): Reading | undefined {
    return this.input.countedNow(() => this.item());
  }

  listpackMembers(): undefined {
    const container = this.nextContainer();
    if (!this.isTakenWhole(container, 1)) this.packedItems(this.listpack, container);
  }

  listpackFields(): undefined {
    const container = this.nextContainer();
    if (!this.isTakenWhole(container, 2)) this.packedFields(this.listpack, false, container);
  }

  packedItems(cursor: PackedCursor, container = this.nextContainer()): undefined {
    const { visitor, first } = this;
    cursor.open(container);
    while (cursor.advance()) visitor.item?.(cursor.into(first));
  }

  ziplistNodes(): Reading {
    return this.input.counted(() => this.packedItems(this.ziplist));
  }

  listpackNodes(): Reading {
    return this.input.counted(() => {
      const kind = this.input.length();
      if (kind === NodeKind.packed) this.packedItems(this.listpack);
      else if (kind === NodeKind.plain) this.item();
      else fail(`a list has a node of unknown kind ${kind}`);
    });
  }

  scoredMembers(hasTextScores: boolean): Reading | undefined {
    const { input } = this;
    return input.countedNow(() => {
      const member = input.string(this.first);
      const score = hasTextScores ? this.textScore() : input.bytes.readDoubleLE(input.take(8));
      if (Number.isNaN(score)) fail("a score is not a number");
      this.visitor.scoredMember?.(member, score);
    });
  }

  packedScoredMembers(cursor: PackedCursor): undefined {
    cursor.open(this.nextContainer());
    while (cursor.advance()) {
      const member = cursor.into(this.first);
      const score = Number(cursor.next().integer ?? scoreOf(cursor.into(this.second)));
      this.visitor.scoredMember?.(member, score);
    }
  }

  fields(): Reading | undefined {
    return this.input.countedNow(() => this.field(undefined));
  }

  /** Each deadline comes before its field, as 0 for none or else as its distance from `baseMs`. */
  fieldsAfterDeadlines(baseMs: number): Reading {
    return this.input.counted(() => {
      const distanceMs = this.input.length();
      this.field(distanceMs === 0 ? undefined : checkedFieldDeadline(baseMs + distanceMs));
    });
  }

  *fieldsAfterEarliestDeadline(): Reading {
    const earliestMs = yield* this.input.once(() => this.input.int64());
    // One past the limit is how Redis says that no field has a deadline.
    if (earliestMs !== MAX_REDIS_FIELD_DEADLINE_MS + 1) checkedFieldDeadline(earliestMs);
    yield* this.fieldsAfterDeadlines(Number(earliestMs) - 1);
  }

  valkeyFields(): Reading {
    const { input } = this;
    return input.counted(() => {
      const field = input.string(this.first);
      const value = input.string(this.second);
      const deadlineMs = input.int64();
      if (deadlineMs < -1) checkedFieldDeadline(deadlineMs);
      // Valkey allows later deadlines than a number holds exactly, which is up to the year 287396.
      const expiresAtMs = deadlineMs === -1 ? undefined : Math.min(Number(deadlineMs), Number.MAX_SAFE_INTEGER);
      this.visitor.field?.(field, value, expiresAtMs);
    });
  }

  packedFields(cursor: PackedCursor, hasDeadlines = false, container = this.nextContainer()): undefined {
    cursor.open(container);
    while (cursor.advance()) {
      const field = cursor.into(this.first);
      const value = cursor.next().into(this.second);
      const deadlineMs = hasDeadlines ? checkedFieldDeadline(cursor.nextInteger()) : 0;
      this.visitor.field?.(field, value, deadlineMs === 0 ? undefined : deadlineMs);
    }
  }

  packedFieldsAfterEarliestDeadline(): undefined {
    this.input.take(8);
    this.packedFields(this.listpack, true);
  }

  stream(layout: StreamLayout): Reading {
    return new StreamReader(this.input, this.visitor, layout).read();
  }

  array(): Reading {
    return readArray(this.input, this.visitor, this.first);
  }

  *module(): Reading {
    const bytes = yield* readModuleData(this.input, [], this.visitor.moduleValue !== undefined);
    this.visitor.moduleValue?.(bytes);
  }

  private nextContainer(): Span {
    return this.input.string(this.container);
  }

  private isTakenWhole(container: Span, step: number): boolean {
    if (this.visitor.allItems === undefined) return false;
    listpackItems ??= new ListpackItems();
    return listpackItems.read(container, step) && this.visitor.allItems(listpackItems);
  }

  private item(): void {
    const item = this.input.string(this.first);
    this.visitor.item?.(item);
  }

  private field(expiresAtMs: number | undefined): void {
    const field = this.input.string(this.first);
    const value = this.input.string(this.second);
    this.visitor.field?.(field, value, expiresAtMs);
  }

  private textScore(): number {
    const { input } = this;
    const first = input.byte();
    return TEXT_SCORES.get(first) ?? scoreOf(this.second.point(input.bytes, input.take(first), input.at));
  }
}

function refuseOpaqueModule(): never {
  throw new Fault(
    "a module value has the layout of Redis 4.0's release candidates, which only the module can read",
    "Load the file into a Redis from 4.0 to 7.0 with that module, and save it again.",
  );
}

const LAYOUTS: (ValueLayout | undefined)[] = new Array(256).fill(undefined);

function declare(id: number, type: RdbType, encoding: RdbEncoding, read: ValueLayout["read"]): void {
  LAYOUTS[id] = { type, encoding, hasFieldDeadlines: type === "hash" && id >= TypeId.hashAbsoluteDeadlines, read };
}

declare(TypeId.string, "string", "plain", (reader) => reader.string());
declare(TypeId.list, "list", "plain", (reader) => reader.items());
declare(TypeId.listZiplist, "list", "ziplist", (reader) => reader.packedItems(reader.ziplist));
declare(TypeId.listOfZiplists, "list", "quicklist", (reader) => reader.ziplistNodes());
declare(TypeId.listOfListpacks, "list", "quicklist", (reader) => reader.listpackNodes());
declare(TypeId.set, "set", "plain", (reader) => reader.items());
declare(TypeId.intset, "set", "intset", (reader) => reader.packedItems(reader.intset));
declare(TypeId.setListpack, "set", "listpack", (reader) => reader.listpackMembers());
declare(TypeId.zsetTextScores, "zset", "plain", (reader) => reader.scoredMembers(true));
declare(TypeId.zset, "zset", "plain", (reader) => reader.scoredMembers(false));
declare(TypeId.zsetZiplist, "zset", "ziplist", (reader) => reader.packedScoredMembers(reader.ziplist));
declare(TypeId.zsetListpack, "zset", "listpack", (reader) => reader.packedScoredMembers(reader.listpack));
declare(TypeId.hash, "hash", "plain", (reader) => reader.fields());
declare(TypeId.hashZipmap, "hash", "zipmap", (reader) => reader.packedFields(reader.zipmap));
declare(TypeId.hashZiplist, "hash", "ziplist", (reader) => reader.packedFields(reader.ziplist));
declare(TypeId.hashListpack, "hash", "listpack", (reader) => reader.listpackFields());
declare(TypeId.hashAbsoluteDeadlines, "hash", "plain", (reader) =>
  reader.format.flavor === "valkey" ? reader.valkeyFields() : reader.fieldsAfterDeadlines(0),
);
declare(TypeId.preReleaseHashListpackDeadlines, "hash", "listpack", (reader) =>
  reader.packedFields(reader.listpack, true),
);
declare(TypeId.hashDeadlines, "hash", "plain", (reader) => reader.fieldsAfterEarliestDeadline());
declare(TypeId.hashListpackDeadlines, "hash", "listpack", (reader) => reader.packedFieldsAfterEarliestDeadline());
declare(TypeId.stream1, "stream", "listpack", (reader) => reader.stream(1));
declare(TypeId.stream2, "stream", "listpack", (reader) => reader.stream(2));
declare(TypeId.stream3, "stream", "listpack", (reader) => reader.stream(3));
declare(TypeId.stream4, "stream", "listpack", (reader) => reader.stream(4));
declare(TypeId.stream5, "stream", "listpack", (reader) => reader.stream(5));
declare(TypeId.array, "array", "plain", (reader) => reader.array());
declare(TypeId.module, "module", "plain", (reader) => reader.module());
declare(TypeId.opaqueModule, "module", "plain", refuseOpaqueModule);

/** Undefined for a byte that is no type id. Like Redis, we do not hold ids against the file's version. */
export function layoutOf(typeId: number, format: RdbFormat): ValueLayout | undefined {
  return typeId > TypeId.hashAbsoluteDeadlines && format.flavor === "valkey" ? undefined : LAYOUTS[typeId];
}
