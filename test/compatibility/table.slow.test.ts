import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SERVERS } from "../../scripts/compatibility/features.js";
import { compatibilityPage } from "../../scripts/compatibility/page.js";
import { projectRoot } from "../support/environment.js";
import { findServer } from "../support/redis.js";
import { trials } from "./trials.js";

const outcomes = new Map(SERVERS.map((server) => [server, {}]));

for (const server of SERVERS) {
  describe.skipIf(!findServer(server.name))(server.title, () => {
    test.each(Object.keys(trials))("%s", async (trial) => {
      outcomes.get(server)[trial] = await trials[trial](server);
    });
  });
}

test.skipIf(!SERVERS.every(({ name }) => findServer(name)))(
  "the manual's table is current: if not, run `npx tsx scripts/compatibility/main.ts`",
  async () => {
    const failed = Object.fromEntries(Object.keys(trials).map((trial) => [trial, "no"]));
    const page = compatibilityPage((server) => ({ ...failed, ...outcomes.get(server) }));
    await expect(page).toMatchFileSnapshot(join(projectRoot, "docs/compatibility.md"));
  },
);
