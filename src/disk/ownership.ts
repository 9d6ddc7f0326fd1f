/** Our files are private to their owner. One run under sudo would lock a service out of its own directory. */
import fs from "node:fs";
import { dirname } from "node:path";

export const isRoot = (): boolean => process.geteuid?.() === 0;

/**
 * Call it for what has just been created, and for nothing else: another user may have put a link at `path`.
 * With `fd`, even a swap after the creation cannot redirect it.
 */
export function giveToFolderOwner(path: string, fd?: number): void {
  if (!isRoot()) return;
  try {
    const { uid, gid } = fs.statSync(dirname(path));
    if (uid === 0) return;
    if (fd === undefined) fs.lchownSync(path, uid, gid);
    else fs.fchownSync(fd, uid, gid);
  } catch {
    // Some file systems have no owners, and some containers may not change them. The file still serves this process.
  }
}

/** Opens a file, which is created, private to its owner, if it is missing. */
export function openOrCreate(path: string, flags: number, mode: number): number {
  const { O_CREAT, O_EXCL } = fs.constants;
  if (isRoot()) {
    try {
      const fd = fs.openSync(path, flags | O_CREAT | O_EXCL, mode);
      giveToFolderOwner(path, fd);
      return fd;
    } catch {
      // Usually it exists. Any other fault comes again below.
    }
  }
  return fs.openSync(path, flags | O_CREAT, mode);
}
