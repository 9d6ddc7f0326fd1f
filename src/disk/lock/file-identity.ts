/** Tells whether a path still leads to the same file. */
import fs from "node:fs";
import { codeOf } from "../../base/errors.js";

/** On Windows the device is left out, since some releases of Node report another for a path than for a descriptor. */
export const idOf = ({ dev, ino }: fs.BigIntStats): string =>
  process.platform === "win32" ? `${ino}` : `${dev}:${ino}`;

/** Follows links. Undefined means that nothing is there; a path that cannot be examined is an error. */
export function statIfPresent(path: string): fs.BigIntStats | undefined {
  try {
    return fs.statSync(path, { bigint: true, throwIfNoEntry: false });
  } catch (error) {
    if (codeOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}
