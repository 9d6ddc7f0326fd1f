/** Everything that `inspect` and `report` say about keys, gathered in one pass and in memory that does not grow with them. */
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import { describeModuleAux, keyMetadataClassesOf, moduleNameOf } from "../../rdb/codec/module-data.js";
import type { ArrayIndex, RdbType, StreamEntry, StreamGroup } from "../../rdb/codec/records.js";
import type { Span } from "../../rdb/codec/span.js";
import type { RdbVisitor, VisitedKey } from "../../rdb/codec/visitor.js";
import { type Timeline, TtlHistogram, timelinesFrom } from "./deadlines.js";
import { MassExpiryFinder } from "./mass-expiry.js";
import { MemoryEstimate } from "./memory-estimate.js";
import { NamespaceTotals } from "./namespaces.js";
import { PrefixTree } from "./prefix-tree.js";
import { heaviestFirst, Weight } from "./weight.js";

export interface StatisticsOptions {
  /** The time at which deadlines are judged. */
  readonly nowMs: number;
  /** When the file was written, if it says. */
  readonly createdAtMs: number | undefined;
  readonly separator: ByteString;
  /** How many of the biggest keys to keep. */
  readonly top: number;
}

export interface BigKey {
  readonly db: number;
  readonly key: ByteString;
  readonly type: RdbType;
  readonly items: number | undefined;
  readonly expiresAtMs: Int64 | undefined;
  readonly fileBytes: number;
  readonly estimatedMemoryBytes: number;
}

export class KeyGroup extends Weight {
  keysWithDeadline = 0;
  /** Past their deadline, or hashes in which every field is. */
  expiredKeys = 0;
}

/** What a file holds of one module type, or of one class of keys' metadata. */
export interface ModuleUse {
  keys: number;
  keysWithMetadata: number;
  /** Data of its own, which belongs to no key. */
  hasMetadata: boolean;
}

const MAX_MODULES = 100;

export class KeyStatistics implements RdbVisitor {
  readonly total = new KeyGroup();
  readonly databases = new Map<number, Map<RdbType, KeyGroup>>();
  readonly ttl: TtlHistogram;
  readonly timelines: readonly Timeline[];
  readonly massExpiry = new MassExpiryFinder();
  readonly prefixes: PrefixTree;
  readonly namespaces = new NamespaceTotals();
  readonly modules = new Map<string, ModuleUse>();
  expiredFileBytes = 0;
  functionLibraries = 0;
  /** Collections with no items, which Redis passes over. They are in no other figure. */
  emptyKeys = 0;
  fieldsWithDeadline = 0;
  expiredFields = 0;
  private expiredFieldsBeforeKey = 0;
  private readonly estimate = new MemoryEstimate();
  private biggest: BigKey[] = [];
  private biggestThresholdBytes = 0;

  constructor(readonly options: StatisticsOptions) {
    this.ttl = new TtlHistogram(options.nowMs);
    this.timelines = timelinesFrom(Math.min(options.nowMs, options.createdAtMs ?? options.nowMs));
    this.prefixes = new PrefixTree(options.separator);
  }

  biggestKeys(): BigKey[] {
    return this.biggest.sort(heaviestFirst).slice(0, this.options.top);
  }

  /** Over all databases, heaviest first. */
  types(): [RdbType, KeyGroup][] {
    const types = new Map<RdbType, KeyGroup[]>();
    for (const groups of this.databases.values()) {
      for (const [type, group] of groups) types.set(type, types.get(type)?.concat(group) ?? [group]);
    }
    const sums = [...types].map(([type, groups]): [RdbType, KeyGroup] => [type, sumOfGroups(groups)]);
    return sums.sort(([, a], [, b]) => heaviestFirst(a, b));
  }

  functionLibrary(): void {
    this.functionLibraries++;
  }

  moduleAux(record: Uint8Array): void {
    this.useOf(describeModuleAux(record).moduleName).hasMetadata = true;
  }

  beginKey(key: VisitedKey): void {
    this.estimate.begin(key.type);
    if (key.metadata !== undefined)
      for (const name of keyMetadataClassesOf(key.metadata)) this.useOf(name).keysWithMetadata++;
    this.expiredFieldsBeforeKey = this.expiredFields;
  }

  string(value: Span): void {
    this.estimate.string(value);
  }

  item(item: Span): void {
    this.estimate.item(item);
  }

  field(field: Span, value: Span, expiresAtMs: number | undefined): void {
    this.estimate.field(field, value);
    if (expiresAtMs === undefined) return;
    this.fieldsWithDeadline++;
    if (isExpired(expiresAtMs, this.options.nowMs)) this.expiredFields++;
  }

  scoredMember(member: Span, score: number): void {
    this.estimate.scoredMember(member, score);
  }

  streamEntry(entry: StreamEntry): void {
    this.estimate.streamEntry(entry);
  }

  streamGroup(group: StreamGroup): void {
    this.estimate.streamGroup(group);
  }

  moduleValue(bytes: Uint8Array): void {
    this.estimate.moduleValue(bytes);
    this.useOf(moduleNameOf(bytes)).keys++;
  }

  arrayElement(index: ArrayIndex, value: Span): void {
    this.estimate.arrayElement(index, value);
  }

  endKey(visited: VisitedKey): void {
    const { db, type, expiresAtMs, sizeBytes } = visited;
    const { itemCount } = this.estimate;
    if (itemCount === 0 && type !== "stream") {
      this.emptyKeys++;
      return;
    }
    const key = visited.name.toByteString();
    const memoryBytes = this.estimate.totalBytes(key.length);
    const deadlineMs = expiresAtMs === undefined ? undefined : Number(expiresAtMs);
    const hasExpired =
      (deadlineMs !== undefined && isExpired(deadlineMs, this.options.nowMs)) ||
      (type === "hash" && this.expiredFields - this.expiredFieldsBeforeKey === itemCount);
    for (const group of [this.total, this.groupOf(db, type)]) {
      group.add(sizeBytes, memoryBytes);
      if (deadlineMs !== undefined) group.keysWithDeadline++;
      if (hasExpired) group.expiredKeys++;
    }
    if (hasExpired) this.expiredFileBytes += sizeBytes;
    if (deadlineMs !== undefined) this.addDeadline(deadlineMs);
    const namespacePrefix = this.namespaces.add(key, sizeBytes, memoryBytes);
    this.prefixes.add(key, sizeBytes, memoryBytes, namespacePrefix);
    if (memoryBytes > this.biggestThresholdBytes) {
      const items = type === "string" || type === "module" ? undefined : itemCount;
      this.addBigKey({ db, key, type, items, expiresAtMs, fileBytes: sizeBytes, estimatedMemoryBytes: memoryBytes });
    }
  }

  private useOf(moduleName: string): ModuleUse {
    const use = this.modules.get(moduleName) ?? { keys: 0, keysWithMetadata: 0, hasMetadata: false };
    if (this.modules.size < MAX_MODULES) this.modules.set(moduleName, use);
    return use;
  }

  private addDeadline(deadlineMs: number): void {
    this.ttl.add(deadlineMs);
    this.massExpiry.add(deadlineMs);
    for (const timeline of this.timelines) timeline.add(deadlineMs);
  }

  private addBigKey(key: BigKey): void {
    if (this.biggest.push(key) < 2 * this.options.top) return;
    this.biggest = this.biggestKeys();
    this.biggestThresholdBytes = this.biggest[this.biggest.length - 1].estimatedMemoryBytes;
  }

  private groupOf(db: number, type: RdbType): KeyGroup {
    const known = this.databases.get(db)?.get(type);
    if (known !== undefined) return known;
    const group = new KeyGroup();
    this.databases.set(db, (this.databases.get(db) ?? new Map()).set(type, group));
    return group;
  }
}

export function sumOfGroups(groups: Iterable<KeyGroup>): KeyGroup {
  const sum = new KeyGroup();
  const figures = ["keys", "fileBytes", "estimatedMemoryBytes", "keysWithDeadline", "expiredKeys"] as const;
  for (const group of groups) for (const figure of figures) sum[figure] += group[figure];
  return sum;
}
