/** `npm run soak`: simulated power cuts, real kills and a meddler in the directory, for as long as asked. */
import { randomInt } from "node:crypto";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { withDir } from "tmp-promise";
import { buildWriter, killWriters } from "./kills.js";
import { playHistory } from "./meddler/history.js";
import { cutPowerInStory } from "./power-cuts.js";

const KILLS_PER_SEED = 10;
const REPORT_EVERY_MS = 30_000;
const KINDS = ["cuts", "kills", "histories"] as const;

type Kind = (typeof KINDS)[number];

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

const options = new Command("npm run soak --")
  .description(
    "Cuts simulated power, kills real writers and meddles, until every limit that is given has been reached.",
  )
  .option("--seconds <n>", "run at least this long (60 if no limit is given)", wholeNumber)
  .option("--cuts <n>", "make at least this many power cuts", wholeNumber)
  .option("--kills <n>", "kill at least this many processes", wholeNumber)
  .option("--histories <n>", "play at least this many histories with a meddler", wholeNumber)
  .option("--no-redis", "leave redis-server out of those histories")
  .option("--seed <n>", "the first seed (random by default)", wholeNumber)
  .parse()
  .opts<Partial<Record<Kind | "seconds" | "seed", number>> & { redis: boolean }>();

const { seconds = KINDS.some((kind) => options[kind]) ? 0 : 60, seed: firstSeed = randomInt(1e8) } = options;
// Most calls on a dead disk fail, and their stack traces are a tenth of the work. A run of one seed keeps them.
if (options.seed === undefined || KINDS.some((kind) => (options[kind] ?? 0) > 1)) Error.stackTraceLimit = 0;
const startMs = performance.now();
const done = { cuts: 0, kills: 0, histories: 0 };
const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
const wants = (kind: Kind): boolean => done[kind] < (options[kind] ?? 0) || elapsedSeconds() < seconds;
const cpuSeconds = (): number => Math.round((process.cpuUsage().user + process.cpuUsage().system) / 1e6);
const summary = (): string =>
  `${done.cuts} power cuts, ${done.kills} kills and ${done.histories} histories in ${Math.round(elapsedSeconds())} s, with ${cpuSeconds()} s of CPU`;

async function soak(scratchDir: string): Promise<void> {
  const writer = wants("kills") ? await buildWriter(scratchDir) : "";
  const inNewDir = (work: (path: string) => Promise<unknown>): Promise<unknown> =>
    withDir(({ path }) => work(path), { tmpdir: scratchDir, unsafeCleanup: true });
  /** Each runs one seed, and gives how much that counts for. */
  const rounds: Record<Kind, (seed: number) => Promise<number>> = {
    cuts: (seed) => cutPowerInStory(seed),
    kills: (seed) =>
      inNewDir((path) => killWriters(writer, join(path, "data"), seed, KILLS_PER_SEED)).then(() => KILLS_PER_SEED),
    histories: (seed) => inNewDir((path) => playHistory(path, seed, { hasRedis: options.redis })).then(() => 1),
  };
  let reportedAtMs = startMs;
  let seed = firstSeed;
  for (; KINDS.some(wants); seed++) {
    for (const kind of KINDS.filter(wants)) {
      try {
        done[kind] += await rounds[kind](seed);
      } catch (error) {
        console.error(error);
        const again = `npm run soak -- --seed ${seed} --${kind} 1${options.redis ? "" : " --no-redis"}`;
        console.error(`FAILED with seed ${seed}, after ${summary()}. Run it again: ${again}`);
        process.exitCode = 1;
        return;
      }
    }
    if (performance.now() - reportedAtMs < REPORT_EVERY_MS) continue;
    reportedAtMs = performance.now();
    console.log(`${summary()}, up to seed ${seed}`);
  }
  console.log(`Passed: ${summary()}, seeds ${firstSeed} to ${seed - 1}.`);
}

await withDir(({ path }) => soak(path), { prefix: "ebbdb-soak", unsafeCleanup: true });
