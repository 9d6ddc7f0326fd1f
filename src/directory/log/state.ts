/** The states of a store's log, and the ways between them. */
import type { Appender } from "../../aof/appender.js";
import type { DiskError } from "../../disk/errors.js";

export interface LogFault {
  readonly operation: "append" | "fsync" | "rewrite";
  readonly error: unknown;
}

export type LogState =
  /** Nothing is logged. Any files hold the contents as they were when that began. */
  | { readonly name: "off" }
  /** The files are loaded and not touched yet, because Redis wrote them last or the disk is full. Effects wait in memory. */
  | { readonly name: "standby"; readonly fault: LogFault | undefined }
  /** The files do not lead to the contents, and a new log is due. It has an appender from the moment of its base. */
  | { readonly name: "seeding"; readonly appender: Appender | undefined }
  /** The files lead to the contents, also during a rewrite. */
  | { readonly name: "live"; readonly appender: Appender }
  /** The disk refuses bytes, which wait in memory. */
  | { readonly name: "blocked"; readonly appender: Appender; readonly fault: LogFault }
  /** The files cannot be trusted, as after a failed fsync, and only a new log can help. */
  | { readonly name: "failed"; readonly fault: LogFault }
  /** Like seeding, after a fault, so writes stay refused. */
  | { readonly name: "mending"; readonly appender: Appender | undefined; readonly fault: LogFault }
  /** The path has another owner. */
  | { readonly name: "lost"; readonly error: DiskError }
  | { readonly name: "closed" };

export type StateName = LogState["name"];

const RUNNING: readonly StateName[] = ["seeding", "live", "blocked", "failed", "mending"];

/** For each state, those that it can be entered from. */
const SOURCES: Record<StateName, readonly StateName[]> = {
  off: ["standby", ...RUNNING],
  standby: ["off", "standby"],
  seeding: ["off", "live", "seeding"],
  live: ["off", "standby", "seeding", "mending", "blocked"],
  blocked: ["live"],
  failed: ["seeding", "live", "blocked", "mending"],
  mending: ["seeding", "blocked", "failed", "mending"],
  lost: ["off", "standby", ...RUNNING],
  closed: ["off", "standby", ...RUNNING, "lost"],
};

export const isAllowed = (from: StateName, to: StateName): boolean => SOURCES[to].includes(from);

export const faultOf = (state: LogState): LogFault | undefined => ("fault" in state ? state.fault : undefined);

/** Whether a new log is due or under way, so that nothing appended counts yet. */
export const isBeingReplaced = ({ name }: LogState): boolean => name === "seeding" || name === "mending";
