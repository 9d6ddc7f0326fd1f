/**
 * Leave for SETs to run with no unit around them.
 *
 * Before and after each write, the layers above ask the same things: whether the log takes writes and has a drain
 * queued, whether anybody listens, whether background work is due. Within a burst the answers stay the same. So after one
 * SET has asked them all, the next ones in that millisecond only store and encode.
 *
 * Invariant: whatever could change an answer calls `end`. That is any unit, any drain, and any new observer.
 */
export class Routine {
  /** The usage word of a key that is used now. */
  stamp = 0;
  /** How much more may be written before somebody has to look again. */
  private leftBytes = 0;
  private atMs = Number.NaN;
  private writer: object | undefined = undefined;
  /** Fake timers take over within the millisecond, and expiry must then move its alarm to them. */
  private timers = setTimeout;

  begin(writer: object, nowMs: number, roomBytes: number): void {
    this.writer = writer;
    this.atMs = nowMs;
    this.leftBytes = roomBytes;
    this.timers = setTimeout;
  }

  readonly end = (): void => {
    this.leftBytes = 0;
  };

  /** Whether a write of this size is routine, which uses up that much of the leave. */
  takes(writer: object, nowMs: number, sizeBytes: number): boolean {
    if (nowMs !== this.atMs || sizeBytes > this.leftBytes || writer !== this.writer) return false;
    this.leftBytes -= sizeBytes;
    return setTimeout === this.timers;
  }
}
