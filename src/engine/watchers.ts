import type { ByteString } from "../base/bytes.js";
import type { Session } from "./session.js";

/** The sessions that WATCH keys of one database. */
export class Watchers {
  readonly byKey = new Map<ByteString, Set<Session>>();

  /** Returns false if the session was watching the key already. */
  add(key: ByteString, session: Session): boolean {
    const sessions = this.byKey.get(key) ?? new Set();
    if (sessions.has(session)) return false;
    this.byKey.set(key, sessions.add(session));
    return true;
  }

  remove(key: ByteString, session: Session): void {
    const sessions = this.byKey.get(key);
    sessions?.delete(session);
    if (sessions?.size === 0) this.byKey.delete(key);
  }

  touch(key: ByteString): void {
    for (const session of this.byKey.get(key) ?? []) session.watchedKeyChanged = true;
  }

  touchWhere(isAffected: (key: ByteString) => boolean): void {
    for (const key of this.byKey.keys()) if (isAffected(key)) this.touch(key);
  }
}
