/** `ebbdb/testing`: a clock, a disk and two functions for your own recovery tests, under any test runner or none. */
export type { AppendFile, FileStat, FileSystem, LockResult, ReadFile } from "../base/file-system.js";
export type { PassedOverFile } from "../datadir/parts-at.js";
export { ManualClock } from "./manual-clock.js";
export {
  cutPowerAtEveryOperation,
  type PowerCut,
  PowerCutError,
  type PowerCutRun,
  type PowerCutTest,
} from "./power-cuts.js";
export { type ReplayAofOptions, type ReplayedAof, replayAof } from "./replay-aof.js";
export { type DiskOperation, SimulatedDisk, type SimulatedDiskOptions } from "./simulated-disk.js";
