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
    // The binary comes first. The package's loader takes longer than the rest of open(), and gives up on Alpine, under
    // jsdom, and when shipped without its dependencies. musl has each of the few C functions that the binary calls.
    try {
      return around(load(`./prebuilds/${process.platform}-${process.arch}/fs-native-extensions.node`));
    } catch (error) {
      try {
        return load("fs-native-extensions"); // It also finds a binary that was built from source.
      } catch {
        throw error;
      }
    }
  },
});

export const tryLockWithAddon: TryLock = (fd) => {
  // On macOS the library refuses any range.
  const isOurs = process.platform === "darwin" ? library().tryLock(fd, 0, 0) : library().tryLock(fd, LOCKED_BYTE, 1);
  return isOurs ? endsWithDescriptor : undefined;
};
