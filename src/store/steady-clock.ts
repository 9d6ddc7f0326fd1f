/**
 * `clock: "steady"`: lifetimes go by the monotonic clock, whatever is done to the system's.
 *
 * The engine's time is the monotonic clock plus an offset that makes it the wall clock. When the two part, the wall clock
 * has stepped. The offset then follows it, and every deadline is moved as far, by logged commands. So deadlines stay wall
 * time in memory, in the files and on replicas, and nothing else needs to know that there are two clocks.
 */
import { monotonicMs, realTimers } from "../base/slices.js";
import type { Engine } from "../engine/engine.js";
import type { Entry } from "../engine/keyspace/entry.js";
import { Session } from "../engine/session.js";

/** The system clock was set. */
export interface ClockStepEvent {
  /** By how much, in milliseconds: negative if it went back. */
  readonly stepMs: number;
}

declare module "./events.js" {
  interface StoreEvents {
    /** The system clock has stepped back, or with `clock: "steady"` either way, and every deadline has been moved along with it. */
    clockStep: ClockStepEvent;
  }
}

/** Less is drift. It changes no lifetime either, and only makes the files' deadlines differ from the wall clock's by that much. */
export const MIN_STEP_MS = 1000;
const LOOK_EVERY_MS = 1000;
const KEYS_PER_SCAN = 1024;

export class SteadyClock {
  private offsetMs: number;
  private timer: NodeJS.Timeout | undefined = undefined;

  /** `isBusy` says that commands cannot run now. `onStep` may run them. */
  constructor(
    private readonly wallMs: () => number,
    private readonly isBusy: () => boolean,
    private readonly onStep: (stepMs: number) => void,
  ) {
    this.offsetMs = wallMs() - monotonicMs();
  }

  /** Until then it is the wall clock: what is being loaded was written by that. */
  start(): void {
    this.offsetMs = this.wallMs() - monotonicMs();
    this.timer = realTimers.setInterval(this.now, LOOK_EVERY_MS).unref();
  }

  /** It looks once more, since the last save and the next start go by the wall clock. */
  stop(): void {
    this.now();
    realTimers.clearInterval(this.timer);
    this.timer = undefined;
  }

  readonly now = (): number => {
    if (this.timer === undefined) return this.wallMs();
    const beforeMs = monotonicMs() + this.offsetMs;
    const wallMs = this.wallMs();
    if (Math.abs(wallMs - beforeMs) < MIN_STEP_MS || this.isBusy()) return Math.floor(beforeMs);
    // The process may have been stopped between the two readings, which is no step.
    const afterMs = monotonicMs() + this.offsetMs;
    if (wallMs > beforeMs && wallMs < afterMs + MIN_STEP_MS) return Math.floor(afterMs);
    const stepMs = Math.round(wallMs - beforeMs);
    this.offsetMs += stepMs;
    this.onStep(stepMs);
    return Math.floor(monotonicMs() + this.offsetMs);
  };
}

/** Moves every deadline of a key or a hash field, as one transaction, so that a crash cannot leave some of them behind. */
export function moveDeadlines(engine: Engine, byMs: number): void {
  const session = new Session(engine, "log"); // As history, so that nothing expires and nothing is refused meanwhile.
  const moved = (deadlineMs: number): string => String(Math.max(1, deadlineMs + byMs));
  const moveFields = (key: string): void => {
    const fields = engine.execute(session, ["HKEYS", key]) as string[];
    for (const field of fields) {
      const [deadlineMs] = engine.execute(session, ["HPEXPIRETIME", key, "FIELDS", "1", field]) as number[];
      if (deadlineMs >= 0) engine.execute(session, ["HPEXPIREAT", key, moved(deadlineMs), "FIELDS", "1", field]);
    }
  };
  const moveAll = (): void => {
    for (const db of engine.databases) {
      const { table } = db;
      session.db = db;
      let cursor = 0;
      do {
        const entries: Entry[] = [];
        cursor = table.index.scan(cursor, KEYS_PER_SCAN, entries);
        const found = entries.map(
          (entry) => [table.keyOf(entry), table.deadlineOf(entry), table.fieldDeadlineOf(entry)] as const,
        );
        for (const [key, deadlineMs, fieldDeadlineMs] of found) {
          // A deadline beyond the safe integers is thousands of years off, where a step makes no difference.
          if (Number.isSafeInteger(deadlineMs)) engine.execute(session, ["PEXPIREAT", key, moved(deadlineMs)]);
          if (Number.isFinite(fieldDeadlineMs)) moveFields(key);
        }
      } while (cursor !== 0);
    }
  };
  engine.inUnit("log", () => engine.keyEvents.muted(() => engine.writeCommands.muted(moveAll)));
  // No key was reported, so whoever has noted a deadline, as a hot copy does, must look again.
  for (const db of engine.databases) if (engine.keyCount > 0) engine.tableExchanges.tell(db);
}
