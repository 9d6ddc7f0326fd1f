/** `onDamage: "set-aside"`: a cache whose data can be made again starts empty, where another would refuse to open. */
import { join } from "node:path";
import type { ByteString } from "../../base/bytes.js";
import { CorruptFileError, EbbdbError } from "../../base/errors.js";
import type { Options } from "../../config/options.js";
import type { FileSystem } from "../../disk/file-system.js";
import { listIfPresent, readChunks } from "../../disk/files.js";
import type { Steps } from "../../disk/steps.js";
import { keyPositionsOf } from "../../engine/command-table.js";
import { MAGIC_BYTES, startsLikeRdb } from "../../rdb/codec/format.js";
import { readRdbRecords } from "../../rdb/codec/record-reader.js";
import { RespError, RespReader } from "../../resp/reader.js";
import { setAsideFile, setAsideLog } from "../guard/set-aside.js";
import type { LiveStore } from "../live-store.js";
import type { Layout } from "../plan/layout.js";

const COMMAND_START = /\*[1-9]\d{0,9}\r\n\$[1-9]\d?\r\n[A-Za-z]/;
/** A command that lies across two chunks is searched for again from this far back. */
const OVERLAP_BYTES = 32;

/** A failed read and a newer format are other errors, and so are never taken for damage. */
export async function isDamageToSetAside(
  error: unknown,
  { onDamage = "refuse" }: Options,
  store: LiveStore,
  fileSystem: FileSystem,
  layout: Layout,
): Promise<boolean> {
  if (!(error instanceof CorruptFileError) || onDamage === "refuse") return false;
  if (onDamage === "set-aside") return true;
  const inLog = listIfPresent(fileSystem, layout.folder).filter((name) => layout.parseName(name) !== undefined);
  for (const path of [
    ...dumpPathsIn(fileSystem, layout),
    layout.singleFilePath,
    ...inLog.map((name) => layout.pathOf(name)),
  ]) {
    if (!fileSystem.stat(path)?.sizeBytes) continue;
    for await (const key of readableKeys(store, fileSystem, path)) if (!onDamage.setAsideIfEveryKey(key)) return false;
  }
  return true;
}

/** The sound one of a dump and a log goes too, and first: by itself it would pass for the latest data. */
export function* setAsideAll(fileSystem: FileSystem, layout: Layout, { file }: CorruptFileError): Steps<string[]> {
  const dumps = dumpPathsIn(fileSystem, layout);
  const isDumpDamaged = dumps.includes(file);
  const targets = isDumpDamaged ? yield* setAsideLog(fileSystem, layout) : [];
  for (const path of dumps) targets.push(yield* setAsideFile(fileSystem, path));
  return isDumpDamaged ? targets : [...targets, ...(yield* setAsideLog(fileSystem, layout))];
}

const dumpPathsIn = (fileSystem: FileSystem, layout: Layout): string[] =>
  fileSystem
    .list(layout.dir)
    .filter((name) => name === layout.names.dbfilename || layout.isWaitingDumpName(name))
    .map((name) => join(layout.dir, name));

/** Also those behind the damage. */
async function* readableKeys({ engine }: LiveStore, fileSystem: FileSystem, path: string): AsyncGenerator<ByteString> {
  if (startsLikeRdb(fileSystem.readNow(path, 0, MAGIC_BYTES))) {
    const chunks = readChunks(fileSystem, path);
    try {
      for await (const records of readRdbRecords(chunks, { file: path, salvage: true })) {
        for (const record of records) if (record.kind === "key") yield record.key;
      }
    } catch (error) {
      if (!(error instanceof EbbdbError)) throw error;
    } finally {
      await chunks.return();
    }
    if (path.endsWith(".rdb")) return;
  }
  for await (const args of readableCommands(fileSystem, path)) {
    try {
      yield* keyPositionsOf(engine.commands.resolve(args).command, args).map((position) => args[position]);
    } catch (error) {
      if (!(error instanceof EbbdbError)) throw error;
    }
  }
}

async function* readableCommands(fileSystem: FileSystem, path: string): AsyncGenerator<ByteString[]> {
  for (let startBytes: number | undefined = 0; startBytes !== undefined; ) {
    const resp: RespReader = new RespReader({}, startBytes);
    try {
      for await (const chunk of readChunks(fileSystem, path, startBytes)) {
        resp.push(chunk);
        for (let item = resp.next(); item !== undefined; item = resp.next()) {
          if (item === "command") yield Array.from({ length: resp.argCount }, (_, i) => resp.arg(i));
        }
      }
    } catch (error) {
      if (!(error instanceof RespError)) throw error;
    }
    startBytes = await findCommand(fileSystem, path, resp.offsetBytes + 1);
  }
}

async function findCommand(fileSystem: FileSystem, path: string, fromBytes: number): Promise<number | undefined> {
  let text = "";
  let endBytes = fromBytes;
  for await (const chunk of readChunks(fileSystem, path, fromBytes)) {
    text = text.slice(-OVERLAP_BYTES) + chunk.toString("latin1");
    endBytes += chunk.length;
    const index = text.search(COMMAND_START);
    if (index >= 0) return endBytes - text.length + index;
  }
  return undefined;
}
