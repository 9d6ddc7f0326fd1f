import { expect } from "vitest";
import { expectSameContents } from "../../support/contents.js";
import { infoOf, until } from "../../support/server.js";

export const urlOf = ({ port }) => `redis://127.0.0.1:${port}`;

const keyCounts = async (server) =>
  Object.entries(await infoOf(server, "keyspace")).map(([db, counts]) => `${db} ${counts.replace(/,avg_ttl.*/, "")}`);

/** Waits until a replica's link is up, and it stands where its master does. */
export const inStep = (replica, master) =>
  until(async () => {
    const [ours, theirs] = await Promise.all([infoOf(replica, "replication"), infoOf(master, "replication")]);
    const isLevel =
      ours.master_replid === theirs.master_replid && ours.master_repl_offset === theirs.master_repl_offset;
    return ours.master_link_status === "up" && isLevel;
  });

/** Also counts the keys, which shows those that a replica hides because their DEL has not come. */
export async function expectCopy(replica, master) {
  await inStep(replica, master);
  const contents = await expectSameContents(replica, master);
  expect(await keyCounts(replica)).toEqual(await keyCounts(master));
  return contents;
}

export async function syncCounts(master) {
  const { sync_full, sync_partial_ok } = await infoOf(master, "stats");
  return { full: Number(sync_full), partial: Number(sync_partial_ok) };
}
