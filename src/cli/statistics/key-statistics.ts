/** Everything that `inspect` and `report` say about keys, gathered in one pass and in memory that does not grow with them. */

import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import { isTagRecord, namespaceOfKey } from "../../namespaces/layout.js";
import { describeModuleAux, keyMetadataClassesOf, moduleNameOf } from "../../rdb/codec/module-data.js";
import type { ArrayIndex, RdbType, StreamEntry, StreamGroup } from "../../rdb/codec/records.js";
import type { Span } from "../../rdb/codec/span.js";
import type { RdbVisitor, VisitedKey } from "../../rdb/codec/visitor.js";
import type { KeyFilter } from "../key-filter.js";
import { type Timeline, TtlHistogram, timelinesFrom } from "./deadlines.js";
import { MassExpiryFinder } from "./mass-expiry.js";
import { MemoryEstimate } from "./memory-estimate.js";
import { heaviestFirst, type PrefixTree, type Side, Weight } from "./prefix-tree.js";

export interface StatisticsOptions {
  /** The time at which deadlines are judged. */
  readonly nowMs: number;
  /** When the file was written, if it says. */
  readonly createdAtMs: number | undefined;
  readonly separator: ByteString;
  /** How many of the biggest keys to keep. */
  readonly top: number;
  readonly filter: KeyFilter;
  readonly minBytes: number;
  /** The aux fields of the file, which tell what server wrote it. */
  readonly aux: ReadonlyMap<ByteString, ByteString>;
  /** To compare two files, give both one tree, and each its side of it. */
  readonly prefixes: PrefixTree;
  readonly side: Side;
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
const MAX_NAMESPACES = 10_000;

export class KeyStatistics implements RdbVisitor {
  readonly total = new KeyGroup();
  readonly databases = new Map<number, Map<RdbType, KeyGroup>>();
  readonly ttl: TtlHistogram;
  readonly timelines: readonly Timeline[];
  readonly massExpiry: MassExpiryFinder;
  readonly prefixes: PrefixTree;
  /** Tags span namespaces, so their records belong to none. */
  readonly tagRecords = new Weight();
  readonly modules = new Map<string, ModuleUse>();
  expiredFileBytes = 0;
  functionLibraries = 0;
  /** Collections with no items, which Redis passes over. They are in no other figure. */
  emptyKeys = 0;
  fieldsWithDeadline = 0;
  expiredFields = 0;
  /** Of the key that is being read, which may yet turn out not to be chosen. */
  private readonly current = { fieldsWithDeadline: 0, expiredFields: 0, moduleName: "", weight: new Weight() };
  private readonly byNamespace = new Map<string, Weight>();
  private readonly estimate: MemoryEstimate;
  private biggest: BigKey[] = [];
  private biggestThresholdBytes = 0;

  constructor(readonly options: StatisticsOptions) {
    this.estimate = new MemoryEstimate(options.aux);
    this.ttl = new TtlHistogram(options.nowMs);
    this.timelines = timelinesFrom(Math.min(options.nowMs, options.createdAtMs ?? options.nowMs));
    this.prefixes = options.prefixes;
    this.massExpiry = new MassExpiryFinder(options.separator);
  }

  biggestKeys(): BigKey[] {
    return this.biggest.sort(heaviestFirst).slice(0, this.options.top);
  }

  /** The heaviest first. */
  namespaces(): [name: string, weight: Weight][] {
    return [...this.byNamespace].sort(([, a], [, b]) => heaviestFirst(a, b));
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
    this.estimate.begin(key.type, key);
    this.current.fieldsWithDeadline = this.current.expiredFields = 0;
  }

  string(value: Span): void {
    this.estimate.string(value);
  }

  item(item: Span): void {
    this.estimate.item(item);
  }

  field(field: Span, value: Span, expiresAtMs: number | undefined): void {
    this.estimate.field(field, value, expiresAtMs);
    if (expiresAtMs === undefined) return;
    this.current.fieldsWithDeadline++;
    if (isExpired(expiresAtMs, this.options.nowMs)) this.current.expiredFields++;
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
    this.current.moduleName = moduleNameOf(bytes);
  }

  arrayElement(index: ArrayIndex, value: Span): void {
    this.estimate.arrayElement(index, value);
  }

  endKey(visited: VisitedKey): void {
    const { db, type, expiresAtMs, sizeBytes } = visited;
    const { current, options } = this;
    const { itemCount } = this.estimate;
    const key = visited.name.toByteString();
    const memoryBytes = this.estimate.totalBytes(key.length);
    if (memoryBytes < options.minBytes || !options.filter.chooses(visited, () => key)) return;
    if (itemCount === 0 && type !== "stream") {
      this.emptyKeys++;
      return;
    }
    this.addModuleUse(visited);
    this.fieldsWithDeadline += current.fieldsWithDeadline;
    this.expiredFields += current.expiredFields;
    const deadlineMs = expiresAtMs === undefined ? undefined : Number(expiresAtMs);
    const hasExpired =
      (deadlineMs !== undefined && isExpired(deadlineMs, options.nowMs)) ||
      (type === "hash" && current.expiredFields === itemCount);
    const { weight } = current;
    weight.keys = 1;
    weight.fileBytes = sizeBytes;
    weight.estimatedMemoryBytes = memoryBytes;
    weight.keysWithoutTtl = deadlineMs === undefined ? 1 : 0;
    for (const group of [this.total, this.groupOf(db, type)]) {
      group.add(weight);
      if (deadlineMs !== undefined) group.keysWithDeadline++;
      if (hasExpired) group.expiredKeys++;
    }
    if (hasExpired) this.expiredFileBytes += sizeBytes;
    if (deadlineMs !== undefined) this.addDeadline(deadlineMs, key, memoryBytes);
    const namespace = namespaceOfKey(key);
    if (namespace !== undefined) this.weightOfNamespace(namespace.name)?.add(weight);
    else if (isTagRecord(key)) this.tagRecords.add(weight);
    this.prefixes.add(key, weight, options.side, namespace?.prefix);
    if (memoryBytes > this.biggestThresholdBytes) {
      const items = type === "string" || type === "module" ? undefined : itemCount;
      this.addBigKey({ db, key, type, items, expiresAtMs, fileBytes: sizeBytes, estimatedMemoryBytes: memoryBytes });
    }
  }

  private weightOfNamespace(name: string): Weight | undefined {
    if (!this.byNamespace.has(name) && this.byNamespace.size < MAX_NAMESPACES) {
      this.byNamespace.set(Buffer.from(name).toString(), new Weight()); // A slice would keep its whole key alive.
    }
    return this.byNamespace.get(name);
  }

  private addModuleUse({ type, metadata }: VisitedKey): void {
    if (type === "module") this.useOf(this.current.moduleName).keys++;
    if (metadata !== undefined) for (const name of keyMetadataClassesOf(metadata)) this.useOf(name).keysWithMetadata++;
  }

  private useOf(moduleName: string): ModuleUse {
    const use = this.modules.get(moduleName) ?? { keys: 0, keysWithMetadata: 0, hasMetadata: false };
    if (this.modules.size < MAX_MODULES) this.modules.set(moduleName, use);
    return use;
  }

  private addDeadline(deadlineMs: number, key: ByteString, memoryBytes: number): void {
    this.ttl.add(deadlineMs);
    this.massExpiry.add(deadlineMs, key);
    for (const timeline of this.timelines) timeline.add(deadlineMs, memoryBytes);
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
  const figures = Object.keys(sum) as Exclude<keyof KeyGroup, "add">[];
  for (const group of groups) for (const figure of figures) sum[figure] += group[figure];
  return sum;
}
