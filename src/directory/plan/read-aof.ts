import { type AofPart, feedLog, skipPreamble } from "../../aof/feed.js";
import { AofReader, damageError } from "../../aof/reader.js";
import { isBytes } from "../../base/bytes.js";
import { CorruptFileError, UsageError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { nodeFileSystem } from "../../disk/node-file-system.js";
import { type PassedOverFile, partsAt } from "./parts-at.js";

/** One command of a log. */
export interface AofCommand {
  /** Its name and arguments. The buffers are yours to keep. */
  readonly args: Buffer[];
  /** The database that it applies to. For a SELECT, the one that it chooses. */
  readonly db: number;
  /** Unix milliseconds of the last `#TS` line before it, to the second. Undefined where the log has none. */
  readonly timeMs: number | undefined;
  /** Its place in the whole log, from 1. SELECT, MULTI and EXEC count. */
  readonly commandNumber: number;
  /** The path of its file. */
  readonly file: string;
  /** Where it starts in that file. */
  readonly offsetBytes: number;
}

/** The end of a log that a crash left half written. */
export interface TornTail {
  /** The path of the file. */
  readonly file: string;
  /** Where the whole commands and transactions end. */
  readonly offsetBytes: number;
  /** What is wrong after that. */
  readonly problem: string;
}

/** Options of `readAof`. */
export interface ReadAofOptions {
  /** Where a path is looked up, such as a SimulatedDisk. Default: the real disk. */
  readonly fileSystem?: FileSystem;
  /** Called after the last whole command if the log has a torn tail. Default: a CorruptFileError is thrown instead. */
  readonly onTornTail?: (tail: TornTail) => void;
  /**
   * Called before the first command, for each file of a folder that is not read. Default: they go unreported, but a
   * UsageError is thrown if `open()` would load the dump and not this log.
   */
  readonly onPassedOver?: (passedOver: PassedOverFile) => void;
}

/**
 * The commands of a log, in order. `input` is the path of an AOF file, a manifest, an AOF folder or a data directory, or
 * the bytes of one file. An RDB base or preamble is checked and passed over. A transaction comes only once it is whole.
 * Throws a CorruptFileError at damage, after the commands before it.
 */
export async function* readAof(
  input: string | Uint8Array | AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  { fileSystem = nodeFileSystem, onTornTail, onPassedOver }: ReadAofOptions = {},
): AsyncGenerator<AofCommand, void> {
  const parts: AofPart[] =
    typeof input === "string"
      ? await logAt(fileSystem, input, onPassedOver)
      : [{ name: "input", isBase: true, chunks: () => (isBytes(input) ? [input] : input) }];
  const reader = new AofReader();
  const held: AofCommand[] = [];
  for await (const _ of feedLog(reader, parts, skipPreamble)) {
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      if (item === "command") held.push(commandOf(reader));
      if (!reader.isInTransaction) yield* held.splice(0);
    }
  }
  const { problem, files } = reader.finish();
  if (problem === undefined) return;
  if (problem.kind === "damaged") throw damageError(problem);
  const { file } = problem;
  const offsetBytes = files.find((each) => each.file === file)?.keptBytes ?? problem.offsetBytes;
  if (onTornTail !== undefined) return onTornTail({ file, offsetBytes, problem: problem.problem });
  const nextStep = "This is a torn tail, as a crash leaves. Pass `onTornTail` to accept the commands before it.";
  throw new CorruptFileError(problem.problem, file, problem.offsetBytes, nextStep);
}

async function logAt(
  fileSystem: FileSystem,
  path: string,
  onPassedOver: ReadAofOptions["onPassedOver"],
): Promise<AofPart[]> {
  const { parts, passedOver, newerDump } = await partsAt(fileSystem, path, true);
  if (onPassedOver !== undefined) for (const each of passedOver) onPassedOver(each);
  else if (newerDump !== undefined) {
    const nextStep =
      "Read the dump with readRdb. For the old commands, give the log's own path, or pass `onPassedOver`.";
    throw new UsageError(
      `${newerDump} is newer than ${parts.at(-1)?.name}, and is what open() would load. ${nextStep}`,
    );
  }
  return parts;
}

function commandOf({ resp, db, timeMs, commandNumber, file }: AofReader): AofCommand {
  const args = Array.from({ length: resp.argCount }, (_, i) =>
    Buffer.from(resp.bytes.subarray(resp.argStart(i), resp.argEnd(i))),
  );
  return { args, db, timeMs, commandNumber, file, offsetBytes: resp.offsetBytes };
}
