import { onTestFinished } from "vitest";
import { open } from "../../src/entries/index.js";
import { connect } from "../../src/entries/remote.js";
import { openShared } from "../../src/sharing/open-shared.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { urlOf } from "../support/redis-topologies.js";

export async function closedAfterTest(opening) {
  const cache = await opening;
  onTestFinished(() => cache.close());
  return cache;
}

async function openGuest(options) {
  const dir = options?.dir ?? tempDir();
  await closedAfterTest(openShared({ ...options, dir }));
  return openShared({ dir, defaultTtlMs: options?.defaultTtlMs });
}

async function connectToOwnServer(options) {
  const server = await (await closedAfterTest(open(options))).listen({ port: 0 });
  return connect(urlOf(server), { defaultTtlMs: options?.defaultTtlMs });
}

const kind = (name, opener, skip = false) => ({ name, skip, openCache: (options) => closedAfterTest(opener(options)) });

/** Each takes the options of `open()`, for the process that has the data. */
export const ebbdbCaches = [
  kind("an embedded cache", open),
  kind("a shared cache's owner", (options) => openShared({ dir: tempDir(), ...options })),
  kind("a shared cache's guest", openGuest),
  kind("ebbdb's server", connectToOwnServer),
];

export const everyCache = [...ebbdbCaches, kind("Redis", async () => connect(urlOf(await startRedis())), noRedis)];
