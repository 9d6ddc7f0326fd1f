/** Writes content as an RDB, an AOF or JSON lines, as the output's name says. */

import { type Command, InvalidArgumentError, Option } from "commander";
import { UsageError } from "../../base/errors.js";
import { WRITABLE_VERSIONS, type WritableVersion } from "../../rdb/codec/format.js";
import { isAtLeast, VERSION_FOR_ARRAYS } from "../../rdb/codec/versions.js";
import { type FileKind, kindOfName } from "../input/recognize.js";
import type { Source } from "../input/source.js";
import { compressionOfName } from "../io/compression.js";
import type { Output } from "../io/output.js";
import { refuseTerminal } from "../io/terminal.js";
import { forceOption, oneOf } from "../options.js";
import { respWriter } from "./commands.js";
import { type Content, endsKey, memberDeadlineWatch, watching, writeAll } from "./content.js";
import { JsonLinesWriter } from "./json-lines-writer.js";
import { allowLossOption, Losses, Requirements, withoutModuleData } from "./losses.js";
import { writeRdb } from "./rdb-output.js";

export interface DataFileOptions {
  readonly format?: FileKind;
  readonly rdbVersion?: WritableVersion;
  readonly allowLoss?: boolean;
  readonly stripModules?: boolean;
  readonly force?: boolean;
}

const VERSIONS =
  "9 (Redis 5, 6), 10 (Redis 7.0), 11 (Redis 7.2, Valkey 7 and 8), 12 (Redis 7.4 to 8.4), 13 (Redis 8.6), " +
  "14 (Redis 8.8), 80 (Valkey 9)";

function parseVersion(text: string): WritableVersion {
  const version = WRITABLE_VERSIONS.find((known) => String(known) === text);
  if (version === undefined) throw new InvalidArgumentError(`Give one of: ${VERSIONS}.`);
  return version;
}

export const formatOption = (): Option =>
  new Option("--format <FORMAT>", "rdb, aof or jsonl, where the output's name does not say").argParser(
    oneOf(["rdb", "aof", "jsonl"]),
  );

export const rdbVersionOption = (): Option => new Option("--rdb-version <N>", VERSIONS).argParser(parseVersion);

export const addDataFileOptions = (command: Command): Command =>
  command
    .addOption(formatOption())
    .addOption(rdbVersionOption())
    .addOption(allowLossOption())
    .option("--strip-modules", "leave out modules' keys and metadata, for a server without those modules")
    .addOption(forceOption());

export function formatOfOutput(path: string, { format, rdbVersion }: DataFileOptions): FileKind {
  const kind = format ?? kindOfName(path);
  if (kind === undefined) {
    const name = path === "-" ? "standard output" : path;
    throw new UsageError(`which format should ${name} have? End the name in .rdb, .aof or .jsonl, or give --format.`);
  }
  if (kind === "jsonl" && rdbVersion !== undefined) throw new UsageError("--rdb-version does not apply to JSON lines.");
  if (path === "-" && kind !== "jsonl") refuseTerminal(`an ${kind.toUpperCase()}`);
  return kind;
}

/** How to start a server on an output. Done the obvious way, with the log on, it starts empty and overwrites a dump. */
export function howToUse(path: string, kind: FileKind): string[] {
  if (path === "-" || kind === "jsonl") return [];
  const unpacked = compressionOfName(path) === undefined ? "" : ", unpacked,";
  const steps = `To put it into service: stop the server, move its appendonlydir and dump.rdb away, and copy this file${unpacked} there`;
  if (kind === "aof") return [`${steps} as appendonly.aof. Redis reads that only with \`appendonly yes\`.`];
  return [
    `${steps} as dump.rdb.`,
    "Redis with `appendonly yes` ignores a dump.rdb, starts empty and overwrites it: name the file appendonly.aof for that server.",
  ];
}

export interface WrittenFile {
  /** In words. */
  readonly format: string;
  readonly keyCount: number;
}

/** Throws, once all has been seen, if something was lost without leave. `sources` are where the content comes from. */
export async function writeDataFile(
  batches: AsyncIterable<readonly Content[]>,
  output: Output,
  kind: FileKind,
  { rdbVersion: version, allowLoss, stripModules }: DataFileOptions,
  sources: readonly Source[] = [],
): Promise<WrittenFile> {
  const [losses, stripped, requirements] = [new Losses(), new Losses(), new Requirements()];
  const noteMemberDeadline = memberDeadlineWatch(losses.add);
  const holdsArrays = version === undefined || isAtLeast(version, VERSION_FOR_ARRAYS);
  let keyCount = 0;
  const contents = watching(stripModules ? withoutModuleData(batches, stripped.add) : batches, (record) => {
    if (endsKey(record) && (holdsArrays || record.type !== "array")) keyCount++;
    if (kind !== "rdb") noteMemberDeadline(record);
    if (kind !== "jsonl") requirements.note(record);
  });
  const onLoss = losses.add;
  let format = kind === "aof" ? "an AOF" : "JSON lines";
  if (kind === "rdb") {
    const isForValkey = sources.some(({ aux }) => aux.has("valkey-ver"));
    format = `RDB version ${await writeRdb(contents, output, { version, onLoss, isForValkey })}`;
  } else if (kind === "aof") await writeAll(contents, respWriter(output, { replaces: false, version, onLoss }));
  else await writeAll(contents, new JsonLinesWriter(output, true));
  if (!allowLoss) losses.refuseAny(format);
  losses.remark();
  stripped.remark();
  requirements.remark();
  return { format, keyCount };
}
