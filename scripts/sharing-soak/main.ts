/** `npm run soak:sharing`: real processes join, leave, exit, freeze and are killed while they call. */
import { randomInt } from "node:crypto";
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

const { changes = 2000, seed: firstSeed = randomInt(1e8) } = new Command("npm run soak:sharing --")
  .description("Upsets the processes that share a directory, and checks every call and result against the promises.")
  .option("--changes <n>", "see at least this many changes of owner (2000 by default)", wholeNumber)
  .option("--seed <n>", "the first round's seed (random by default)", wholeNumber)
  .parse()
  .opts<{ changes?: number; seed?: number }>();

async function soak({ path }: { path: string }): Promise<void> {
  const program = await buildMember(path);
  const totals: Totals = { changes: 0, calls: 0, kills: 0, meddlings: 0, unknownOutcomes: 0 };
  for (let seed = firstSeed; totals.changes < changes; seed++) {
    const round = await runRound(program, seed, CHANGES_PER_ROUND).catch((cause: unknown) => {
      throw new Error(`The round failed. Repeat its upsets with --seed ${seed} --changes 1`, { cause });
    });
    for (const name of Object.keys(totals) as (keyof Totals)[]) totals[name] += round[name];
    const { calls, kills, meddlings, unknownOutcomes } = totals;
    console.log(
      `seed ${seed}: ${totals.changes} changes, ${kills} kills, ${meddlings} meddlings, ${calls} calls, ${unknownOutcomes} in doubt`,
    );
  }
}

await withDir(soak, { prefix: "ebbdb-sharing-soak", unsafeCleanup: true });
