/** Whether speed holds up as the cache grows. */
import { type Suite, step } from "../suite.js";
import { type Figures, formatCount, MILLION, secondsOf } from "../workload.js";
import { fill, load, openDump } from "./files.js";
import { writeAndRead } from "./strings.js";

async function saveAndLoad(dir: string, keyCount: number): Promise<Figures> {
  const cache = await openDump(dir);
  await fill(cache, keyCount);
  const save = keyCount / (await secondsOf(() => cache.save()));
  await cache.close();
  return { save, ...(await load(dir, keyCount)) };
}

const nameAt = (keyCount: number): string => `ebbdb at ${formatCount(keyCount)}`;
const LABELS = { reads: "Reads/s", writes: "Writes/s", save: "Save, keys/s", load: "Load, keys/s" };

export const scaleSuite: Suite = {
  name: "scale",
  title: "Ten million keys, in a single run",
  runsOnce: true,
  isOptional: true,
  steps: [MILLION, 10 * MILLION].flatMap((keyCount) => [
    step(nameAt(keyCount), (dir) => writeAndRead(dir, "ebbdb", { keyCount, keys: "concatenated" })),
    step(nameAt(keyCount), (dir) => saveAndLoad(dir, keyCount)),
  ]),
  rows: Object.entries(LABELS).map(([figure, label]) => ({
    label,
    figure,
    ours: nameAt(10 * MILLION),
    peer: nameAt(MILLION),
    target: 0.5,
  })),
};

const HUGE_SHAPES = {
  "20 M keys": { keyCount: 20 * MILLION },
  "4.5 GB of 4 KB values": { keyCount: 1_100_000, valueBytes: 4096 },
};

export const hugeSuite: Suite = {
  name: "huge",
  title: "Several gigabytes, in a single run",
  runsOnce: true,
  isOptional: true,
  steps: Object.entries(HUGE_SHAPES).map(([name, shape]) =>
    step(name, (dir) => writeAndRead(dir, "ebbdb", { ...shape, keys: "concatenated" })),
  ),
  rows: Object.keys(HUGE_SHAPES).flatMap((ours) =>
    (["reads", "writes"] as const).map((figure) => ({ label: `${LABELS[figure]}, ${ours}`, figure, ours })),
  ),
};
