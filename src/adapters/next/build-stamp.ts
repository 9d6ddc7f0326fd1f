import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";

/** What Next.js draws for each build, unless `generateBuildId` or `deploymentId` is set. */
const RANDOM_BUILD_ID = /^[\w-]{21}$/;

/**
 * Text that differs between two builds, for the keys of what only one build may serve. An id that the user chose may stay
 * the same, so it gets the time of its file too. Empty where there is no build, as under `next dev`.
 */
export function buildStampOf(distDir: string): string {
  const path = join(distDir, "BUILD_ID");
  try {
    const id = readFileSync(path, "utf8").trim();
    return RANDOM_BUILD_ID.test(id) ? id : `${id}@${Math.floor(statSync(path).mtimeMs)}`;
  } catch {
    return "";
  }
}
