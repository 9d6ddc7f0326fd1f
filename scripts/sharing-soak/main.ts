/** `npm run soak:sharing`: real processes join, leave, exit, freeze and are killed while they call. */
import { randomInt } from "node:crypto";
import { availableParallelism } from "node:os";
import { Command, InvalidArgumentError } from "commander";
import { withDir } from "tmp-promise";
import { buildMember } from "./program.js";
import { runRound, type Totals } from "./round.js";

/** The list grows with each call and every new owner loads it, so a directory is used for this many changes only. */
const CHANGES_PER_ROUND = 50;

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

const {
  changes = 2000,
  jobs = availableParallelism() + 1,
  seed: firstSeed = randomInt(1e8),
} = new Command("npm run soak:sharing --")
  .description("Upsets the processes that share a directory, and checks every call and result against the promises.")
  .option("--changes <n>", "see at least this many changes of owner (2000 by default)", wholeNumber)
  .option("--seed <n>", "the first round's seed (random by default)", wholeNumber)
  .option("--jobs <n>", "how many rounds run at once (one more than there are cores by default)", wholeNumber)
  .parse()
  .opts<{ changes?: number; jobs?: number; seed?: number }>();

async function soak({ path }: { path: string }): Promise<void> {
  const program = await buildMember(path);
  const totals: Totals = { changes: 0, calls: 0, kills: 0, meddlings: 0, unknownOutcomes: 0, needlessDoubts: 0 };
  let nextSeed = firstSeed;
  let endSeed = firstSeed + Math.ceil(changes / CHANGES_PER_ROUND);
  const runRounds = async (): Promise<void> => {
    while (nextSeed < endSeed) {
      const seed = nextSeed++;
      const round = await runRound(program, seed, CHANGES_PER_ROUND).catch((cause: unknown) => {
        endSeed = 0;
        throw new Error(`The round failed. Repeat its upsets with --seed ${seed} --changes 1`, { cause });
      });
      for (const name of Object.keys(totals) as (keyof Totals)[]) totals[name] += round[name];
      const { calls, kills, meddlings, unknownOutcomes, needlessDoubts } = totals;
      const doubts = `${unknownOutcomes} in doubt (${needlessDoubts} needlessly)`;
      console.log(
        `seed ${seed}: ${totals.changes} changes, ${kills} kills, ${meddlings} meddlings, ${calls} calls, ${doubts}`,
      );
    }
  };
  // All end before the folder goes, also after a failure.
  for (const outcome of await Promise.allSettled(Array.from({ length: jobs || 1 }, runRounds))) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}

await withDir(soak, { prefix: "ebbdb-sharing-soak", unsafeCleanup: true });
