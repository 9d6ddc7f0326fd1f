/** The states of a store's log, and the ways between them. docs/architecture.md shows this table, and a test holds it to that. */
import type { Appender } from "../../aof/appender.js";
import type { DiskError } from "../../disk/errors.js";

export interface LogFault {
  readonly operation: "append" | "fsync" | "rewrite";
  readonly error: unknown;
}

export type LogState =
  /** Nothing is logged. Any files hold the contents as they were when that began. */
  | { readonly name: "off" }
  /** The files do not lead to the contents, and a new log is due. It has an appender from the moment of its base. */
  | { readonly name: "seeding"; readonly appender: Appender | undefined }
  /** The files lead to the contents, also during a rewrite. */
  | { readonly name: "live"; readonly appender: Appender }
  /** The disk refuses bytes, which wait in memory. */
  | { readonly name: "blocked"; readonly appender: Appender; readonly fault: LogFault }
  /** The files cannot be trusted, and only a new log can help. */
  | { readonly name: "failed"; readonly fault: LogFault }
  /** Like seeding, after a fault, so writes stay refused. */
  | { readonly name: "mending"; readonly appender: Appender | undefined; readonly fault: LogFault }
  /** The path has another owner. */
  | { readonly name: "lost"; readonly error: DiskError }
  | { readonly name: "closed" };

export type StateName = LogState["name"];

interface Transition {
  readonly from: readonly StateName[];
  readonly to: StateName;
  readonly when: string;
}

const RUNNING: readonly StateName[] = ["seeding", "live", "blocked", "failed", "mending"];

export const TRANSITIONS: readonly Transition[] = [
  { from: ["off"], to: "live", when: "`open()` has loaded the log, and goes on with it" },
  {
    from: ["off", "live", "seeding"],
    to: "seeding",
    when: "The AOF is switched on, a full sync replaces the contents, or the files were removed or replaced",
  },
  { from: ["seeding", "mending"], to: "live", when: "The manifest lists the new base" },
  { from: ["live"], to: "blocked", when: "A write to the log fails" },
  { from: ["blocked"], to: "live", when: "The bytes that waited are written and synced" },
  {
    from: ["seeding", "live", "blocked", "mending"],
    to: "failed",
    when: "An fsync fails, or a new log cannot be written",
  },
  {
    from: ["seeding", "blocked", "failed", "mending"],
    to: "mending",
    when: "A new log is begun after a fault, or a write to one fails before its base is listed",
  },
  { from: RUNNING, to: "off", when: "The AOF is switched off" },
  { from: ["off", ...RUNNING], to: "lost", when: "Another owner has the path, or has had it" },
  { from: ["off", ...RUNNING, "lost"], to: "closed", when: "`close()`" },
];

export const isAllowed = (from: StateName, to: StateName): boolean =>
  TRANSITIONS.some((transition) => transition.to === to && transition.from.includes(from));

export const appenderOf = (state: LogState): Appender | undefined => ("appender" in state ? state.appender : undefined);

export const faultOf = (state: LogState): LogFault | undefined => ("fault" in state ? state.fault : undefined);

/** Whether a new log is due or under way, so that nothing appended counts yet. */
export const isBeingReplaced = ({ name }: LogState): boolean => name === "seeding" || name === "mending";
