/** Keeps how recently and how often each key was used across a restart. Reads are in no log, so they get a file of their own. */
import { join } from "node:path";
import type { FileSystem } from "../../disk/file-system.js";
import { ignoreError, readChunks, replaceFile } from "../../disk/files.js";
import { keepsUsage, restoreUsage, USAGE_FILE_NAME, usageChunks } from "../../rdb/usage-file.js";
import type { Host } from "../host.js";
import type { Aux } from "../plan/aux-fields.js";

/** It is only a hint for eviction, so no failure is worth reporting. */
export async function saveUsage({ engine, background }: Host, fileSystem: FileSystem, dir: string): Promise<void> {
  if (!keepsUsage(engine)) return;
  await replaceFile(fileSystem, join(dir, USAGE_FILE_NAME), async (file) => {
    for await (const chunk of usageChunks(engine, { slice: (work) => background.slice(work) })) {
      await file.appendInBackground(chunk);
    }
  }).catch(ignoreError);
}

export async function loadUsage({ engine }: Host, fileSystem: FileSystem, dir: string, loadedAux?: Aux): Promise<void> {
  if (!keepsUsage(engine)) return;
  const chunks = readChunks(fileSystem, join(dir, USAGE_FILE_NAME));
  await restoreUsage(engine, chunks, loadedAux && { loadedAux }).catch(ignoreError);
  await chunks.return();
}
