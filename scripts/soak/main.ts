/** `npm run soak`: simulated power cuts and real kills, for as long as asked. */
import { randomInt } from "node:crypto";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { withDir } from "tmp-promise";
import { buildWriter, killWriters } from "./kills.js";
import { cutPowerInStory } from "./power-cuts.js";

const KILLS_PER_SEED = 10;
const REPORT_EVERY_MS = 30_000;

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

const options = new Command("npm run soak --")
  .description("Cuts simulated power and kills real writers, until every limit that is given has been reached.")
  .option("--seconds <n>", "run at least this long (60 if no limit is given)", wholeNumber)
  .option("--cuts <n>", "make at least this many power cuts", wholeNumber)
  .option("--kills <n>", "kill at least this many processes", wholeNumber)
  .option("--seed <n>", "the first seed (random by default)", wholeNumber)
  .parse()
  .opts<{ seconds?: number; cuts?: number; kills?: number; seed?: number }>();

const { cuts = 0, kills = 0, seconds = cuts + kills > 0 ? 0 : 60, seed: firstSeed = randomInt(1e8) } = options;
const startMs = performance.now();
const done = { cuts: 0, kills: 0 };
const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
const wants = (kind: keyof typeof done, goal: number): boolean => done[kind] < goal || elapsedSeconds() < seconds;
const summary = (): string => `${done.cuts} power cuts and ${done.kills} kills in ${Math.round(elapsedSeconds())} s`;

async function soak(scratchDir: string): Promise<void> {
  const writer = await buildWriter(scratchDir);
  let reportedAtMs = startMs;
  let seed = firstSeed;
  for (; wants("cuts", cuts) || wants("kills", kills); seed++) {
    let flag = "--cuts 1";
    try {
      if (wants("cuts", cuts)) done.cuts += await cutPowerInStory(seed);
      flag = "--kills 1";
      if (wants("kills", kills)) {
        const inNewDir = { tmpdir: scratchDir, unsafeCleanup: true };
        await withDir(({ path }) => killWriters(writer, join(path, "data"), seed, KILLS_PER_SEED), inNewDir);
        done.kills += KILLS_PER_SEED;
      }
    } catch (error) {
      console.error(error);
      console.error(
        `FAILED with seed ${seed}, after ${summary()}. Run it again: npm run soak -- --seed ${seed} ${flag}`,
      );
      process.exitCode = 1;
      return;
    }
    if (performance.now() - reportedAtMs < REPORT_EVERY_MS) continue;
    reportedAtMs = performance.now();
    console.log(`${summary()}, up to seed ${seed}`);
  }
  console.log(`Passed: ${summary()}, seeds ${firstSeed} to ${seed - 1}.`);
}

await withDir(({ path }) => soak(path), { prefix: "ebbdb-soak", unsafeCleanup: true });
