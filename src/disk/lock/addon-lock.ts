/** The lock under Node and Bun: an open-file-description lock on Linux, `flock` on macOS, LockFileEx on Windows. */
import { codeOf } from "../../base/errors.js";
import { onFirstUse } from "../native-addon.js";
import { endsWithDescriptor, LOCKED_BYTE, type TryLock } from "./kernel-lock.js";

interface Library {
  /** Returns false if another descriptor holds the range. A length of 0 means the whole file. */
  tryLock(fd: number, offsetBytes: number, lengthBytes: number): boolean;
}

interface Binary {
  tryLock(fd: number, offsetBytes: number, lengthBytes: number, isExclusive: boolean): void;
}

const around = (binary: Binary): Library => ({
  tryLock(fd, offsetBytes, lengthBytes) {
    try {
      binary.tryLock(fd, offsetBytes, lengthBytes, true);
      return true;
    } catch (error) {
      if (codeOf(error) === "EAGAIN") return false;
      throw error;
    }
  },
});

const library = onFirstUse<Library>({
  packageName: "fs-native-extensions",
  version: "1.5.1",
  neededFor: "Locking a data directory",
  remedy: "It has binaries for Linux, macOS and Windows on x64 and arm64: reinstall it, or use a cache without `dir`.",
  load(load) {
    try {
      return load("fs-native-extensions");
    } catch {
      // Its loader gives up on Alpine, under jsdom, and when shipped without its dependencies. The binary works in all
      // three: musl has each of the few C functions that it calls.
      return around(load(`./prebuilds/${process.platform}-${process.arch}/fs-native-extensions.node`));
    }
  },
});

export const tryLockWithAddon: TryLock = (fd) => {
  // On macOS the library refuses any range.
  const isOurs = process.platform === "darwin" ? library().tryLock(fd, 0, 0) : library().tryLock(fd, LOCKED_BYTE, 1);
  return isOurs ? endsWithDescriptor : undefined;
};
