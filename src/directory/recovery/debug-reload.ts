/** Reads a running store's own files back, for DEBUG RELOAD and DEBUG LOADAOF. */
import { partOnDisk, readToEnd } from "../../aof/feed.js";
import { damageError } from "../../aof/reader.js";
import { UsageError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readChunks } from "../../disk/files.js";
import { RdbLoader } from "../../rdb/loader.js";
import type { LiveStore } from "../live-store.js";
import { findLog } from "../plan/find-log.js";
import type { Layout } from "../plan/layout.js";
import { replayFiles } from "./load.js";

/** Reads and checks a dump, then gives `replace` the function that puts it in place of the engine's contents. */
export async function reloadDump(
  { engine }: LiveStore,
  fileSystem: FileSystem,
  path: string,
  replace: (swap: () => void) => Promise<void>,
): Promise<void> {
  const loader = new RdbLoader(engine, { file: path, skipExpired: engine.role === "master" });
  try {
    for await (const chunk of readChunks(fileSystem, path)) loader.push(chunk);
    loader.finish();
    await replace(() => loader.commit());
  } finally {
    loader.discard();
  }
}

/** The caller has flushed the log, and holds every client back. */
export async function reloadLog(store: LiveStore, fileSystem: FileSystem, layout: Layout): Promise<void> {
  const { engine, background } = store;
  const { log } = await findLog(fileSystem, layout);
  if (log === undefined) throw new UsageError(`There is no AOF in ${layout.dir} to load.`);
  // Memory may be the only good copy, so it is not emptied for a log that cannot be read.
  const { problem } = await readToEnd(log.files.map((file) => partOnDisk(fileSystem, file)));
  if (problem?.kind === "damaged") throw damageError(problem);

  background.stop(); // Nothing may expire in the middle of a replay.
  try {
    for (const db of engine.databases) db.exchangeTable(engine.newTable()).retire();
    engine.functions.clear();
    await replayFiles(store, fileSystem, log.files);
  } finally {
    if (!store.isClosed) background.start();
  }
}
