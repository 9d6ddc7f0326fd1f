import { UsageError } from "../../base/errors.js";
import { MAGIC_BYTES, parseMagic } from "../../rdb/codec/format.js";
import type { RdbEnd } from "../../rdb/codec/records.js";
import { printError } from "../io/terminal.js";
import { counted } from "../text/units.js";

/** What follows the end of an RDB, all of which Redis ignores. */
export interface Surplus {
  readonly isRdb: boolean;
  readonly description: string;
}

/**
 * Reads what is left after an RDB, so that a compressed file's own checksum is verified and a pipe's writer can finish.
 * Throws where that is commands, since the file is then a log.
 */
export async function readPastRdb(
  end: RdbEnd,
  rest: AsyncIterable<Uint8Array>,
  name: string,
): Promise<Surplus | undefined> {
  let start = end.leftover.toString("latin1", 0, MAGIC_BYTES);
  let extraBytes = end.leftover.length;
  for await (const chunk of rest) {
    if (extraBytes < MAGIC_BYTES) start += String.fromCharCode(...chunk.subarray(0, MAGIC_BYTES - extraBytes));
    extraBytes += chunk.length;
  }
  if (extraBytes === 0) return undefined;
  if (/^(?:\*\d|#[A-Z]+:)/.test(start)) {
    throw new UsageError(
      `${name} has commands after its RDB, at byte ${end.sizeBytes}. Save it under a name that ends in .aof.`,
    );
  }
  const description = `the ${counted(extraBytes, "byte")} after the end of the RDB`;
  if (parseMagic(start) === undefined) return { isRdb: false, description };
  const split = `\`tail -c +${end.sizeBytes + 1}\` splits it off, and \`ebbdb merge\` joins dumps`;
  return { isRdb: true, description: `${description}, which are a second RDB (${split})` };
}

/** For whoever uses the keys: a second RDB is too much to pass over. */
export async function finishRdb(end: RdbEnd, rest: AsyncIterable<Uint8Array>, name: string): Promise<void> {
  const surplus = await readPastRdb(end, rest, name);
  if (surplus?.isRdb) throw new UsageError(`${name}: cannot use ${surplus.description}.`);
  if (surplus !== undefined) printError(`${name}: ignored ${surplus.description}, as Redis does.`);
}
