/** A small form of the promise that a 5 GB dump with a 1 GB list takes under 256 MB: a list that is larger than that. */
import { spawnSync } from "node:child_process";
import { appendFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { RdbWriter } from "../../src/rdb/codec/writer.js";
import { keyPiece } from "../rdb/support.js";
import { cliPath } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { fileOf } from "./samples.js";

const LIMIT_BYTES = 256e6;
/** Longer than the writer tries to compress, which keeps the test quick. */
const ITEM_BYTES = 140_000;
const ITEM_COUNT = 1900;
const KEY_COUNT = 50_000;

async function writeDump(path) {
  const random = seededRandom(1);
  const item = Buffer.from(Array.from({ length: ITEM_BYTES }, () => 97 + randomBelow(random, 26))).toString();
  const writer = new RdbWriter((chunk) => appendFileSync(path, chunk), { version: 9 });
  for (let i = 0; i < KEY_COUNT; i++) {
    await writer.write([keyPiece(`tenant_${i}:k`, { type: "string", value: "v", expiresAtMs: 2e12 + i * 1000 })]);
  }
  for (let i = 1; i <= ITEM_COUNT; i++) {
    await writer.write([
      keyPiece("queue", { type: "list", items: [item], isFirst: i === 1, isLast: i === ITEM_COUNT }),
    ]);
  }
  await writer.end();
}

test.skipIf(process.platform === "win32")(
  "a dump larger than the memory limit streams, from a file and a pipe",
  async () => {
    const dir = tempDir();
    await writeDump(join(dir, "big.rdb"));
    expect(statSync(join(dir, "big.rdb")).size).toBeGreaterThan(LIMIT_BYTES);
    fileOf("peak.cjs", 'process.on("exit", () => console.error(process.resourceUsage().maxRSS * 1024));', dir);
    const ebbdb = `"${process.execPath}" -r ./peak.cjs "${cliPath}"`;
    const runs = {
      [`${ebbdb} inspect big.rdb | grep queue`]: /list +1,900/,
      [`cat big.rdb | ${ebbdb} report - -o report.html`]: /50,001 keys/,
      [`cat big.rdb | ${ebbdb} dump - | wc -l`]: /50001/,
      [`${ebbdb} convert big.rdb - --format rdb | wc -c`]: new RegExp(`${statSync(join(dir, "big.rdb")).size}`),
    };
    for (const [commandLine, output] of Object.entries(runs)) {
      const { stdout, stderr } = spawnSync("sh", ["-c", commandLine], { cwd: dir, encoding: "utf8" });
      expect(stdout, commandLine).toMatch(output);
      expect(Number.parseInt(stderr, 10), commandLine).toBeLessThan(LIMIT_BYTES);
    }
  },
  300_000,
);
