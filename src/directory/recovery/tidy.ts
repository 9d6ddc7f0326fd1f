/** What a writer does about a plan before it writes: it sets aside what is at risk, and removes what is left over. */
import { basename } from "node:path";
import { asDiskError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { ignoreError, listIfPresent } from "../../disk/files.js";
import { setAsideFile, setAsideLog, setAsideParts } from "../guard/set-aside.js";
import type { PassedOver, Plan } from "../plan/plan.js";

/** Where each file went, by its old path. One that could not be moved is missing from it, and is still not to be harmed. */
export type Moves = ReadonlyMap<string, string>;

/** Throws only if a log has to go and cannot, since a new one could not be written without harming it. */
export async function tidy(fileSystem: FileSystem, plan: Plan, atRisk: readonly PassedOver[]): Promise<Moves> {
  const { layout, log, dumps } = plan;
  const moves = new Map<string, string>();
  const hasNote = listIfPresent(fileSystem, layout.folder).includes(layout.unfinishedName);
  const parts = atRisk.filter(({ role }) => role === "part").map(({ file }) => file);
  // A killed process may have renamed a manifest or a dump into place, which power loss could still take back.
  if (log?.manifest !== undefined || hasNote) await fileSystem.syncDirectory(layout.folder);
  if (dumps.dump !== undefined) await fileSystem.syncDirectory(layout.dir);

  let isClean = true;
  const failed = (): undefined => {
    isClean = false;
  };
  for (const path of plan.leftovers) await fileSystem.remove(path).catch(failed);
  for (const { file, role } of atRisk) {
    if (role === "part" || role === "log") continue;
    const target = await setAsideFile(fileSystem, file).catch(ignoreError);
    if (target !== undefined) moves.set(file, target);
  }
  if (log !== undefined && atRisk.some(({ role }) => role === "log")) {
    const [target] = await setAsideLog(fileSystem, layout, log.manifest).catch((error: unknown) => {
      throw asDiskError(error, `Could not set ${log.path} aside`, "Move that log away yourself.");
    });
    for (const file of [log.path, ...parts]) moves.set(file, target);
  } else if (parts.length > 0) {
    const names = parts.map((file) => basename(file));
    const target = await setAsideParts(fileSystem, layout, names).catch(failed);
    if (target !== undefined) for (const file of parts) moves.set(file, target);
  }
  if (hasNote && isClean) {
    await fileSystem.syncDirectory(layout.folder);
    await fileSystem.remove(layout.pathOf(layout.unfinishedName)).catch(ignoreError);
    await fileSystem.syncDirectory(layout.folder);
  }
  return moves;
}
