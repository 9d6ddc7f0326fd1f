/** `ebbdb/testing`: a clock, a disk and two functions for your own recovery tests, under any test runner or none. */

export type { PassedOverFile } from "../directory/plan/parts-at.js";
export type { AppendFile, FileStat, FileSystem, LockResult, ReadFile } from "../disk/file-system.js";
export { ManualClock } from "../testing/manual-clock.js";
export {
  cutPowerAtEveryOperation,
  type PowerCut,
  PowerCutError,
  type PowerCutRun,
  type PowerCutTest,
} from "../testing/power-cuts.js";
export { type ReplayAofOptions, type ReplayedAof, replayAof } from "../testing/replay-aof.js";
export { type DiskOperation, SimulatedDisk, type SimulatedDiskOptions } from "../testing/simulated-disk.js";
