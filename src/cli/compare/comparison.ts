/** Compares two sets of contents. The first is kept as digests, and the second streams past them. */

import type { ByteString } from "../../base/bytes.js";
import { formatTime } from "../../base/format-time.js";
import { type Digest, type DigestedKey, Digester, NO_DB } from "../../rdb/digest.js";
import type { Content } from "../formats/content.js";
import { jsonBytes } from "../formats/json-lines-writer.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatCount } from "../text/units.js";
import { KeyTable } from "./key-table.js";

type Aspect = "type" | "value" | "deadline" | "fieldDeadlines";
type Batches = AsyncIterable<readonly Content[]>;

/** At least one side is there. */
export interface Difference {
  readonly a?: DigestedKey;
  readonly b?: DigestedKey;
  readonly aspects: readonly Aspect[];
}

export class Comparison {
  readonly counts = { same: 0, changed: 0, onlyInA: 0, onlyInB: 0 };
  private readonly store = new DigestStore();

  constructor(
    private readonly onDifference: (difference: Difference) => void,
    private readonly ignoresDeadlines = false,
  ) {}

  get isEqual(): boolean {
    const { changed, onlyInA, onlyInB } = this.counts;
    return changed + onlyInA + onlyInB === 0;
  }

  async readA(batches: Batches): Promise<void> {
    await eachDigest(batches, (a) => this.store.put(a));
  }

  async readB(batches: Batches): Promise<void> {
    await eachDigest(batches, (b) => {
      const a = this.store.take(b.db, b.key);
      const aspects = a === undefined ? [] : this.aspectsOf(a, b);
      const outcome = a === undefined ? "onlyInB" : aspects.length > 0 ? "changed" : "same";
      if (outcome !== "same" || b.db !== NO_DB) this.counts[outcome]++; // An equal library is not one more key.
      if (outcome !== "same") this.onDifference({ a, b, aspects });
    });
    for (const a of this.store.takeRest()) {
      this.counts.onlyInA++;
      this.onDifference({ a, aspects: [] });
    }
  }

  summary(nameA: string, nameB: string): string {
    const { same, changed, onlyInA, onlyInB } = this.counts;
    if (this.isEqual) return `No differences in ${counted(same, "key")}.`;
    const parts = [
      [onlyInA, `only in ${nameA} (-)`],
      [onlyInB, `only in ${nameB} (+)`],
      [changed, "changed (~)"],
      [same, "the same"],
    ] as const;
    return `Keys: ${parts.flatMap(([count, what]) => (count > 0 ? `${formatCount(count)} ${what}` : [])).join(", ")}.`;
  }

  private aspectsOf(a: Digest, b: Digest): Aspect[] {
    const aspects: Aspect[] = [];
    if (a.type !== b.type) aspects.push("type");
    else if (a.hash !== b.hash || a.size !== b.size || a.preview !== b.preview) aspects.push("value");
    if (this.ignoresDeadlines) return aspects;
    if (a.expiresAtMs !== b.expiresAtMs) aspects.push("deadline");
    if (a.fieldDeadlineHash !== b.fieldDeadlineHash) aspects.push("fieldDeadlines");
    return aspects;
  }
}

async function eachDigest(batches: Batches, visit: (digest: DigestedKey) => void): Promise<void> {
  const digester = new Digester();
  for await (const batch of batches) {
    for (const record of batch) {
      const digest = digester.take(record);
      if (digest !== undefined) visit(digest);
    }
  }
}

function describeValue({ type, size, preview }: Digest): string {
  if (type === "string") return `string ${size > preview.length ? `of ${counted(size, "byte")}` : showBytes(preview)}`;
  return type === "module" || type === "function" ? type : `${type} of ${counted(size, "item")}`;
}

const describeDeadline = ({ expiresAtMs }: Digest): string =>
  expiresAtMs === "" ? "none" : formatTime(BigInt(expiresAtMs));

export function differenceAsText({ a, b, aspects }: Difference): string {
  const either = (a ?? b) as DigestedKey;
  const name = `${either.db === NO_DB ? "library" : `db${either.db}`}  ${showBytes(either.key, 200)}`;
  if (a === undefined || b === undefined) return `${a === undefined ? "+" : "-"} ${name}  ${describeValue(either)}`;
  const details = aspects.map((aspect) => {
    if (aspect === "deadline") return `deadline ${describeDeadline(a)} -> ${describeDeadline(b)}`;
    if (aspect === "fieldDeadlines") return "other field deadlines";
    const [before, after] = [describeValue(a), describeValue(b)];
    return before === after ? `${before}, with other contents` : `${before} -> ${after}`;
  });
  return `~ ${name}  ${details.join("; ")}`;
}

export function differenceAsJson({ a, b, aspects }: Difference): object {
  const { db, key } = (a ?? b) as DigestedKey;
  const change = a === undefined ? "onlyInB" : b === undefined ? "onlyInA" : "changed";
  const name = db === NO_DB ? { library: jsonBytes(key) } : { db, key: jsonBytes(key) };
  return { change, ...name, differsIn: change === "changed" ? aspects : undefined };
}

/** Digests by key. */
class DigestStore {
  private readonly table = new KeyTable();

  put({ db, key, type, size, hash, fieldDeadlineHash, expiresAtMs, preview }: DigestedKey): void {
    this.table.set(db, key, `${type} ${size} ${hash} ${fieldDeadlineHash} ${expiresAtMs} ${preview}`);
  }

  take(db: number, key: ByteString): DigestedKey | undefined {
    const stored = this.table.take(db, key);
    if (stored === undefined) return undefined;
    const [type, size, hash, fieldDeadlineHash, expiresAtMs, ...preview] = stored.split(" ");
    return { db, key, type, size: Number(size), hash, fieldDeadlineHash, expiresAtMs, preview: preview.join(" ") };
  }

  *takeRest(): Generator<DigestedKey> {
    for (const [db, key] of this.table.keys()) {
      const digest = this.take(db, key);
      if (digest !== undefined) yield digest;
    }
  }
}
