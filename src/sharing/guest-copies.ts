/**
 * A guest's side of its copies: it feeds them from the file of changes, answers GET and MGET from them, and tells the
 * owner which ones are in use, so that eviction does not take the hottest keys for the coldest.
 */
import type { ByteString } from "../base/bytes.js";
import { realTimers } from "../base/slices.js";
import type { Reply } from "../resp/reply.js";
import type { Copies, Shelf } from "../store/calls/copies.js";
import type { Calls } from "./calls.js";
import { type ChangeListener, ChangeReader, LOOK_AT_PATH_MS } from "./changes.js";

/** A report comes at once after a quiet time. The pause after it grows with its keys, which bounds the owner's work. */
const MIN_REPORT_PAUSE_MS = 1;
const UNHURRIED_PAUSE_MS = 100;
const REPORT_PAUSE_MS_PER_KEY = 0.05;
/** A socket takes this much without waiting, so a frozen owner cannot keep our process alive by it. */
const MAX_REPORT_BYTES = 64 * 1024;

export class GuestCopies implements ChangeListener {
  readonly changes: ChangeReader;
  /** Null for a key that is known to be missing. */
  readonly strings: Shelf<ByteString | null>;
  isEvictionFarOff = false;
  #reportTimer: NodeJS.Timeout | undefined = undefined;
  #reportPauseMs = MIN_REPORT_PAUSE_MS;
  #clock = { lookAtMs: 0, readingMs: 0 };

  /** `report` gives false, and does not call `take`, while the owner has not heard the last report. */
  constructor(
    dir: string,
    readonly copies: Copies,
    private readonly calls: Calls,
    private readonly report: (take: () => Reply[]) => boolean,
  ) {
    this.changes = new ChangeReader(dir, this);
    this.strings = copies.shelf("strings");
  }

  get wantsChanges(): boolean {
    return this.changes.wantsPlace && this.copies.maxBytes > 0;
  }

  /** Brings the copies up to date. False if they cannot answer for the key now. */
  catchUp(key: ByteString, nowMs: number): boolean {
    if (!this.changes.catchUp(nowMs) || this.calls.mayWrite(key)) return false;
    if (nowMs >= this.#clock.lookAtMs) this.#lookAtClock(nowMs);
    this.#reportTimer ??= this.#planReport();
    return true;
  }

  /** `read` is what `beginRead` gave. */
  keep(key: ByteString, value: ByteString | null, untilMs: number, read?: number): void {
    if (untilMs !== Number.NEGATIVE_INFINITY) {
      this.strings.add(key, { value, bytes: value?.length ?? 0, untilMs, keys: [key] }, read);
    }
  }

  onChanged(db: number, key: ByteString, value: ByteString | null | undefined, deadlineMs: number): void {
    const isUpdate = value !== undefined && db === this.calls.db && this.strings.byName.has(key);
    this.copies.changed(key);
    if (isUpdate) this.keep(key, value, deadlineMs);
  }

  onDoubt(): void {
    this.copies.clear();
  }

  readonly reportUse = (): void => {
    realTimers.clearTimeout(this.#reportTimer);
    this.#reportTimer = undefined;
    if (this.copies.used.size === 0 || !this.changes.isFollowing) return;
    const isReported = this.report(() => {
      const uses = this.copies.takeUses(MAX_REPORT_BYTES);
      this.#reportPauseMs = Math.max(MIN_REPORT_PAUSE_MS, (uses.length / 2) * REPORT_PAUSE_MS_PER_KEY);
      return uses;
    });
    if (!isReported) this.#reportPauseMs = Math.min(2 * this.#reportPauseMs, LOOK_AT_PATH_MS);
    if (this.copies.used.size > 0) this.#reportTimer = this.#planReport();
  };

  #planReport(): NodeJS.Timeout {
    const pauseMs = Math.max(this.#reportPauseMs, this.isEvictionFarOff ? UNHURRIED_PAUSE_MS : 0);
    return realTimers.setTimeout(this.reportUse, pauseMs).unref();
  }

  /** After a step back, the owner moves the deadlines once it runs. Until then ours would be too late. */
  #lookAtClock(nowMs: number): void {
    const readingMs = this.copies.now();
    if (readingMs < this.#clock.readingMs) this.copies.clear();
    this.#clock = { lookAtMs: nowMs + LOOK_AT_PATH_MS, readingMs };
  }
}
