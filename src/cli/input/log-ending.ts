/** What to say about a log that does not end cleanly. */
import { type AofEnding, type AofProblem, damageError } from "../../aof/reader.js";
import { printError } from "../io/terminal.js";
import * as lazyResume from "../repair/resume.js";
import { counted } from "../text/units.js";
import type { Source } from "./source.js";

const ENDS_INSIDE_A_COMMAND = "the file ends inside a command";

/** The log's problem, unless it is only that we read while a running cache was in the middle of a write. */
export async function problemOf(source: Source, ending: AofEnding): Promise<AofProblem | undefined> {
  const { problem } = ending;
  if (problem?.kind !== "torn" || !problem.isShort) return problem;
  const part = source.parts.find(({ file }) => file.name === problem.file);
  if (await part?.file.hasGrown()) return undefined;
  if (!part?.file.isSeekable || problem.problem !== ENDS_INSIDE_A_COMMAND) return problem;
  const laterBytes = await lazyResume.findSwallowedCommands(part.file, problem.offsetBytes + 1);
  if (laterBytes === undefined) return problem;
  const wrongLength = `a length in the command that starts here is too large: it takes in sound commands, from byte ${laterBytes} on`;
  return { ...problem, kind: "damaged", problem: wrongLength };
}

export function describeTornTail(problem: AofProblem, ending: AofEnding): string {
  const lostBytes = ending.files.reduce((sum, { sizeBytes, keptBytes }) => sum + sizeBytes - keptBytes, 0);
  return (
    `${problem.file}, byte ${problem.offsetBytes}: ${problem.problem}. ` +
    `This is a torn tail, as a crash leaves; the last ${counted(lostBytes, "byte")} cannot be replayed.`
  );
}

/** Throws at damage, and remarks on a torn tail. */
export async function acceptEnding(source: Source, ending: AofEnding): Promise<void> {
  const problem = await problemOf(source, ending);
  if (problem?.kind === "damaged") throw damageError(problem);
  if (problem !== undefined) printError(describeTornTail(problem, ending));
}
