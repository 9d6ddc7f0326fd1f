import { type Findings, problemOfError } from "../check/findings.js";
import type { FileKind } from "../input/recognize.js";
import { isDamage } from "../io/failure.js";
import type { Output } from "../io/output.js";
import { counted } from "../text/units.js";

/** One repair: where it writes, how it decides, and what it has found and kept. */
export interface Salvage {
  /** Of the input, and of what goes to `output`. */
  readonly kind: FileKind;
  readonly output: Output;
  readonly findings: Findings;
  readonly keepsPartialKeys: boolean;
  readonly stopsAtDamage: boolean;
  keptKeys: number;
  keptCommands: number;
}

export const describeRange = (fromBytes: number, toBytes: number): string =>
  `${counted(toBytes - fromBytes, "byte")}, from ${fromBytes} to ${toBytes}`;

export const leftOutAfterDamage = (file: string): string => `all of ${file} is left out, since it follows the damage`;

/** The chunks up to where a compressed file is damaged, as if the file ended there. */
export async function* untilUnpackingFails(chunks: AsyncIterable<Buffer>, findings: Findings): AsyncGenerator<Buffer> {
  try {
    yield* chunks;
  } catch (error) {
    if (!isDamage(error)) throw error;
    findings.add(problemOfError(error, ""), "What unpacks before this is used. Other offsets count unpacked bytes.");
  }
}
