import type { Config } from "../config/config.js";
import type { Engine } from "../engine/engine.js";
import type { HasTime } from "../engine/memory/memory.js";
import type { DiskEvents } from "./disk-events.js";

/** What persistence needs of the live store above it. */
export interface Host {
  readonly engine: Engine;
  readonly config: Config;
  readonly background: {
    slice<Result>(work: (hasTime: HasTime) => Result): Result;
    start(): void;
    stop(): void;
  };
  readonly events: { emit<Name extends keyof DiskEvents>(name: Name, event: DiskEvents[Name]): void };
  /** Where `now` is a ManualClock's: what it calls each time it has been moved. */
  readonly clockMoveListeners?: Set<() => void> | undefined;
  readonly isClosed: boolean;
}
