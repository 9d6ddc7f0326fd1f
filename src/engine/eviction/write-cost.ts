/** What a command may add, judged from its arguments before it runs. What it adds beyond that is made good afterwards. */
import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, keyPositionsOf } from "../command-table.js";
import type { Database } from "../database.js";
import { isExpired } from "../keyspace/entry.js";

export interface WriteCost {
  /** Of the arguments. */
  readonly bytes: number;
  /** What the values that it overwrites take now. */
  readonly replacedBytes: number;
  readonly missingKeys: ReadonlySet<ByteString>;
}

/** The keys that a command may create, as opposed to those that it only reads or takes from. */
function targetPositionsOf(command: Command, args: Args): number[] {
  const positions = keyPositionsOf(command, args);
  const { flags } = command;
  if (positions.length < 2 || flags.includes("fills_each_key")) return positions;
  return flags.includes("fills_first_key")
    ? [positions.reduce((first, at) => Math.min(first, at))]
    : positions.slice(-1);
}

export const writtenKeysOf = (command: Command, args: Args): ByteString[] =>
  targetPositionsOf(command, args).map((at) => args[at] ?? "");

export function costOf(command: Command, args: Args, { engine, table }: Database): WriteCost {
  let bytes = 0;
  for (let at = 1; at < args.length; at++) bytes += args[at].length;
  let replacedBytes = 0;
  const missingKeys = new Set<ByteString>();
  const keys = writtenKeysOf(command, args);
  for (const key of keys.length > 1 ? new Set(keys) : keys) {
    const entry = table.find(engine.probe.load(key));
    if (entry === 0 || isExpired(table.deadlineOf(entry), engine.nowMs)) missingKeys.add(key);
    else if (command.flags.includes("overwrites")) replacedBytes += table.sizeBytesOf(entry);
  }
  return { bytes, replacedBytes, missingKeys };
}
