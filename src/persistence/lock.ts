import { hostname } from "node:os";
import { join } from "node:path";
import { LockedError } from "../base/disk-errors.js";
import type { FileSystem } from "../base/file-system.js";
import { ensureDirectory } from "../base/files.js";

const LOCK_FILE_NAME = "ebbdb.lock";

/** Creates the directory if need be, and makes us its one writer. Returns the function that lets go. */
export async function lockDirectory(fileSystem: FileSystem, dir: string): Promise<() => void> {
  await ensureDirectory(fileSystem, dir);
  const owner = `pid ${process.pid} on ${hostname()} since ${new Date().toISOString()}`;
  const result = fileSystem.lock(join(dir, LOCK_FILE_NAME), owner);
  if ("release" in result) return result.release;
  // The name comes from a file, and goes into a message that may reach a terminal.
  throw new LockedError(dir, result.heldBy.replace(/[^ -~]/g, "?") || "a process that has not written its name yet");
}
