import type { ByteString } from "../../base/bytes.js";
import type { DigestedKey } from "../../rdb/digest.js";
import { KeyTable } from "./key-table.js";

/** Digests by key. */
export class DigestStore {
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
