/** Writes, saves and rewrites until it is killed, and prints the number of each write that a kill may no longer take. */
import { writeSync } from "node:fs";
import { nextTurn } from "../../src/base/slices.js";
import { type Options, open } from "../../src/entries/index.js";
import { PROGRESS_KEY, timeOfUnit, unitNumbered } from "./kill-plan.js";
import { applyToCache } from "./model.js";

async function main(dir: string, seed: number, appendfsync: Options["appendfsync"]): Promise<void> {
  let nowMs = 0;
  writeSync(1, "0\n");
  const cache = await open({ dir, appendfsync, autoAofRewriteMinSize: 64 * 1024, now: () => nowMs });
  for (let number = Number(cache.get(PROGRESS_KEY) ?? 0) + 1; ; number++) {
    nowMs = timeOfUnit(number);
    applyToCache(cache, [...unitNumbered(seed, number), { db: 0, args: ["SET", PROGRESS_KEY, String(number)] }]);
    if (number % 97 === 0) void cache.save();
    if (number % 131 === 0) void cache.rewrite();
    const endsTurn = number % 5 === 0;
    if (endsTurn) await nextTurn();
    if (endsTurn || appendfsync === "always") writeSync(1, `${number}\n`);
  }
}

const [dir, seed, appendfsync] = process.argv.slice(2);
void main(dir, Number(seed), appendfsync as Options["appendfsync"]);
