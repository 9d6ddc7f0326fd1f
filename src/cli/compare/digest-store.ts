import type { ByteString } from "../../base/bytes.js";
import { Engine } from "../../engine/engine.js";
import { Session } from "../../engine/session.js";
import type { DigestedKey } from "./digest.js";

/** Digests by key. It is an engine, because a Map stops at 16 million entries and would fill the JavaScript heap first. */
export class DigestStore {
  private readonly session = new Session(new Engine({ now: () => 0 }));

  put({ db, key, type, size, hash, fieldDeadlineHash, expiresAtMs, preview }: DigestedKey): void {
    this.call("SET", `${db} ${key}`, `${type} ${size} ${hash} ${fieldDeadlineHash} ${expiresAtMs} ${preview}`);
  }

  take(db: number, key: ByteString): DigestedKey | undefined {
    const stored = this.call("GETDEL", `${db} ${key}`);
    if (typeof stored !== "string") return undefined;
    const [type, size, hash, fieldDeadlineHash, expiresAtMs, ...preview] = stored.split(" ");
    return { db, key, type, size: Number(size), hash, fieldDeadlineHash, expiresAtMs, preview: preview.join(" ") };
  }

  *takeRest(): Generator<DigestedKey> {
    let cursor = "0";
    do {
      const [next, names] = this.call("SCAN", cursor, "COUNT", "1000") as [string, ByteString[]];
      for (const name of names) {
        const space = name.indexOf(" ");
        const digest = this.take(Number(name.slice(0, space)), name.slice(space + 1));
        if (digest !== undefined) yield digest;
      }
      cursor = next;
    } while (cursor !== "0");
  }

  private call(...args: ByteString[]): unknown {
    return this.session.engine.execute(this.session, args);
  }
}
