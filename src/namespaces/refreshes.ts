import type { ByteString } from "../base/bytes.js";

const FIRST_BACK_OFF_MS = 500;
const MAX_BACK_OFF_MS = 30_000;
/** A key that fails and is never asked for again would be remembered for ever. */
const MAX_KEYS = 50_000;

interface Refresh {
  readonly failureCount: number;
  readonly notBeforeMs: number;
}

/** When a stale key may next be refreshed: not while a refresh is under way, and less often the more of them have failed. */
export class Refreshes {
  private readonly byKey = new Map<ByteString, Refresh>();

  constructor(private readonly now: () => number) {}

  /** Runs `refresh` if one is due. It gives whether it worked, and never rejects. One that hangs counts for `holdMs`. */
  startIfDue(key: ByteString, holdMs: number, refresh: () => Promise<boolean>): void {
    const last = this.byKey.get(key);
    if (last !== undefined && this.now() < last.notBeforeMs) return;
    if (this.byKey.size >= MAX_KEYS) this.byKey.clear();
    const mine = { failureCount: last?.failureCount ?? 0, notBeforeMs: this.now() + holdMs };
    this.byKey.set(key, mine);
    refresh().then((hasWorked) => {
      if (this.byKey.get(key) !== mine) return;
      if (hasWorked) return this.forget(key);
      const backOffMs = Math.min(FIRST_BACK_OFF_MS * 2 ** mine.failureCount, MAX_BACK_OFF_MS);
      this.byKey.set(key, { failureCount: mine.failureCount + 1, notBeforeMs: this.now() + backOffMs });
    });
  }

  /** The key has a new value, or none. */
  forget(key: ByteString): void {
    this.byKey.delete(key);
  }
}
