/** The real disk for a cache that can be ended at any turn, as by `kill -9`. No power fails here, so it skips the fsyncs. */
import fs from "node:fs";
import { nextTurn } from "../../../src/base/slices.js";
import type { FileSystem } from "../../../src/disk/file-system.js";
import { nodeFileSystem } from "../../../src/disk/node-file-system.js";

/** Each call happens on the event loop, a turn later if it is asynchronous, so that a seed repeats its history. */
export function killableDisk(): { fileSystem: FileSystem; kill(): void } {
  let isDead = false;
  const alive =
    <Args extends unknown[], Result>(call: (...args: Args) => Result) =>
    (...args: Args): Result => {
      if (isDead) throw Object.assign(new Error("the process is dead"), { code: "EIO" });
      return call(...args);
    };
  const later =
    <Args extends unknown[]>(call: (...args: Args) => unknown) =>
    async (...args: Args): Promise<void> => {
      await nextTurn();
      alive(call)(...args);
    };
  const openForAppend: FileSystem["openForAppend"] = (path) => {
    const fd = fs.openSync(path, "a");
    const append = (bytes: Uint8Array): void => void fs.writeSync(fd, bytes);
    return {
      append: alive(append),
      appendInBackground: later(append),
      truncate: alive((lengthBytes) => fs.ftruncateSync(fd, lengthBytes)),
      sync: later(() => {}),
      syncNow: alive(() => {}),
      close: () => nextTurn().then(() => fs.closeSync(fd)),
    };
  };
  const fileSystem: FileSystem = {
    ...nodeFileSystem,
    openForAppend: alive(openForAppend),
    makeDirectory: alive(nodeFileSystem.makeDirectory),
    lock: alive(nodeFileSystem.lock),
    rename: later(fs.renameSync),
    remove: later((path) => fs.existsSync(path) && fs.unlinkSync(path)),
    renameNow: alive(nodeFileSystem.renameNow),
    removeNow: alive(nodeFileSystem.removeNow),
    syncDirectoryNow: alive((path) => void fs.statSync(path)),
    syncDirectory: later((path) => fs.statSync(path)),
  };
  return {
    fileSystem,
    kill() {
      isDead = true;
    },
  };
}
