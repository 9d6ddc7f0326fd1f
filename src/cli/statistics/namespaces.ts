/** The entries of ebbdb's namespaces, summed by namespace. */

import type { ByteString } from "../../base/bytes.js";
import { isTagRecord, namespaceOfKey } from "../../namespaces/layout.js";
import { heaviestFirst, Weight } from "./weight.js";

const MAX_NAMESPACES = 10_000;

export class NamespaceTotals {
  /** Tags span namespaces, so their records belong to none. */
  readonly tagRecords = new Weight();
  private readonly byName = new Map<string, Weight>();

  /** Takes any key. For an entry, returns the prefix that its namespace's keys share. */
  add(key: ByteString, fileBytes: number, memoryBytes: number): ByteString | undefined {
    const namespace = namespaceOfKey(key);
    const weight = namespace === undefined ? isTagRecord(key) && this.tagRecords : this.weightOf(namespace.name);
    if (weight) weight.add(fileBytes, memoryBytes);
    return namespace?.prefix;
  }

  /** The heaviest first. */
  namespaces(): [name: string, weight: Weight][] {
    return [...this.byName].sort(([, a], [, b]) => heaviestFirst(a, b));
  }

  private weightOf(name: string): Weight | undefined {
    const known = this.byName.get(name);
    if (known !== undefined || this.byName.size === MAX_NAMESPACES) return known;
    const weight = new Weight();
    this.byName.set(Buffer.from(name).toString(), weight); // A slice would keep its whole key alive.
    return weight;
  }
}
