import type { ByteString } from "../../base/bytes.js";
import { createCommandTable } from "../../commands/table.js";
import { Engine } from "../../engine/engine.js";
import { Session } from "../../engine/session.js";

/** A text for each key. It is an engine, because a Map stops at 16 million entries and would fill the JavaScript heap first. */
export class KeyTable {
  private readonly session = new Session(new Engine({ commands: createCommandTable(), now: () => 0 }));

  set(db: number, key: ByteString, text: ByteString): void {
    this.call("SET", `${db} ${key}`, text);
  }

  /** Where the key has a text already, that one stays and is returned. */
  setIfAbsent(db: number, key: ByteString, text: ByteString): ByteString | undefined {
    return (this.call("SET", `${db} ${key}`, text, "NX", "GET") as ByteString | null) ?? undefined;
  }

  take(db: number, key: ByteString): ByteString | undefined {
    return (this.call("GETDEL", `${db} ${key}`) as ByteString | null) ?? undefined;
  }

  /** A key may come twice. */
  *keys(): Generator<[db: number, key: ByteString]> {
    let cursor = "0";
    do {
      const [next, names] = this.call("SCAN", cursor, "COUNT", "1000") as [string, ByteString[]];
      for (const name of names) {
        const space = name.indexOf(" ");
        yield [Number(name.slice(0, space)), name.slice(space + 1)];
      }
      cursor = next;
    } while (cursor !== "0");
  }

  private call(...args: ByteString[]): unknown {
    return this.session.engine.execute(this.session, args);
  }
}
