/** Reads a running store's own files back, for DEBUG RELOAD and DEBUG LOADAOF. */
import { feedLog, partOnDisk } from "../aof/feed.js";
import { findLog } from "../aof/find-log.js";
import type { LogLayout } from "../aof/log-layout.js";
import { AofReader, damageError } from "../aof/reader.js";
import { UsageError } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { readChunks } from "../base/files.js";
import { parseRdb } from "../rdb/codec/parser.js";
import { RdbLoader } from "../rdb/loader.js";
import type { Host } from "./host.js";
import { replayFiles } from "./load.js";

/** Reads and checks a dump, then gives `replace` the function that puts it in place of the engine's contents. */
export async function reloadDump(
  { engine }: Host,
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
export async function reloadLog(store: Host, fileSystem: FileSystem, layout: LogLayout): Promise<void> {
  const { engine, background } = store;
  const log = await findLog(fileSystem, layout);
  if (log === undefined) throw new UsageError(`There is no AOF in ${layout.dir} to load.`);
  // Memory may be the only good copy, so it is not emptied for a log that cannot be read.
  const reader = new AofReader();
  const parts = log.files.map((file) => partOnDisk(fileSystem, file));
  for await (const _ of feedLog(reader, parts, (source, file) => parseRdb(source, {}, { file }))) while (reader.next());
  const { problem } = reader.finish();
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
