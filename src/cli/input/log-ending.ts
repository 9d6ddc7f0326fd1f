/** What to say about a log that does not end cleanly. */
import { type AofEnding, type AofProblem, damageError } from "../../aof/reader.js";
import { printError } from "../io/terminal.js";
import { counted } from "../text/units.js";
import type { Source } from "./source.js";

/** The log's problem, unless it is only that we read while a running cache was in the middle of a write. */
export async function problemOf(source: Source, ending: AofEnding): Promise<AofProblem | undefined> {
  const { problem } = ending;
  if (problem?.kind !== "torn" || !problem.isShort) return problem;
  const part = source.parts.find(({ file }) => file.name === problem.file);
  return (await part?.file.hasGrown()) ? undefined : problem;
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
