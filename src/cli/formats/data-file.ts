/** Writes content as an RDB, an AOF or JSON lines, as the output's name says. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { UsageError } from "../../base/errors.js";
import { WRITABLE_VERSIONS, type WritableVersion } from "../../rdb/codec/format.js";
import { type FileKind, kindOfName } from "../input/recognize.js";
import type { Output } from "../io/output.js";
import { printError, refuseTerminal } from "../io/terminal.js";
import { forceOption, oneOf } from "../options.js";
import { respWriter } from "./commands.js";
import { type Content, writeAll } from "./content.js";
import { JsonLinesWriter } from "./json-lines-writer.js";
import { allowLossOption, Losses } from "./losses.js";
import { writeRdb } from "./rdb-output.js";

export interface DataFileOptions {
  readonly format?: FileKind;
  readonly rdbVersion?: WritableVersion;
  readonly allowLoss?: boolean;
  readonly force?: boolean;
}

const VERSIONS = "9 (Redis 5, 6), 10 (Redis 7.0), 11 (Redis 7.2, Valkey 7 and 8), 12 (Redis 7.4), 80 (Valkey 9)";

function parseVersion(text: string): WritableVersion {
  const version = WRITABLE_VERSIONS.find((known) => String(known) === text);
  if (version === undefined) throw new InvalidArgumentError(`Give one of: ${VERSIONS}.`);
  return version;
}

export const formatOption = (): Option =>
  new Option("--format <FORMAT>", "rdb, aof or jsonl, where the output's name does not say").argParser(
    oneOf(["rdb", "aof", "jsonl"]),
  );

export const addDataFileOptions = (command: Command): Command =>
  command
    .addOption(formatOption())
    .option("--rdb-version <N>", VERSIONS, parseVersion)
    .addOption(allowLossOption())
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

/** Returns the format in words. Throws, once all has been seen, if something was lost without leave. */
export async function writeDataFile(
  batches: AsyncIterable<readonly Content[]>,
  output: Output,
  kind: FileKind,
  { rdbVersion: version, allowLoss }: DataFileOptions,
): Promise<string> {
  const losses = new Losses();
  let described = kind === "aof" ? "an AOF" : "JSON lines";
  if (kind === "rdb") described = `RDB version ${await writeRdb(batches, output, { version, onLoss: losses.add })}`;
  else if (kind === "aof")
    await writeAll(batches, respWriter(output, { replaces: false, version, onLoss: losses.add }));
  else await writeAll(batches, new JsonLinesWriter(output, true));
  if (!allowLoss) losses.refuseAny(described);
  else if (losses.describe() !== undefined) printError(`left out ${losses.describe()}.`);
  return described;
}
