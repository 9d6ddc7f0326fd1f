/** The trials behind the table in docs/redis.md. Each fails, or gives the text of its cell. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { inStep, urlOf } from "../server/replication/support.js";
import { startEbbdb } from "../support/cli.js";
import { expectSameContents } from "../support/contents.js";
import { tempDir } from "../support/environment.js";
import { startRedis } from "../support/redis.js";
import { infoOf, startServer, until } from "../support/server.js";
import { commandsOf, featuresOf } from "./features.js";

async function write(target, server, round) {
  for (const args of featuresOf(server).flatMap((feature) => commandsOf(feature, round))) {
    expect((await target.call(...args))?.error, args.join(" ")).toBeUndefined();
  }
}

/** Redis 6.2 keeps no counts of a stream's entries, and tells a deadline only as the time that is left. */
const LEEWAY_FOR_6_2 = { ignoring: ["maxDeletedId", "entriesAdded", "entriesRead"], clockSkewMs: 60_000 };

async function compare(copy, original, server) {
  const contents = await expectSameContents(copy, original, server.rdbVersion === 9 ? LEEWAY_FOR_6_2 : {});
  // Were a feature missing on both sides, the trial would show nothing.
  for (const { tag } of featuresOf(server)) expect(Object.keys(contents).join()).toContain(`"${tag}`);
  return "yes";
}

function copyOf(dir) {
  const copy = tempDir();
  cpSync(dir, copy, { recursive: true });
  return copy;
}

async function itsDump(server) {
  const theirs = await startRedis({}, server.name);
  await write(theirs, server, 1);
  await theirs.call("SAVE");
  return compare(await startServer({ dir: theirs.dir }), theirs, server);
}

async function itsLog(server) {
  for (const preamble of ["yes", "no"]) {
    const settings = { appendonly: "yes", appendfsync: "always", "aof-use-rdb-preamble": preamble };
    const theirs = await startRedis(settings, server.name);
    await write(theirs, server, 1);
    await theirs.call("BGREWRITEAOF");
    await until(async () => {
      const { aof_rewrite_in_progress, aof_rewrite_scheduled } = await infoOf(theirs, "persistence");
      return aof_rewrite_in_progress === "0" && aof_rewrite_scheduled === "0";
    });
    await write(theirs, server, 2);
    // The judge is what the server itself makes of its log.
    await theirs.call("DEBUG", "LOADAOF");
    await compare(await startServer({ dir: copyOf(theirs.dir) }), theirs, server);
  }
  return "yes";
}

/** Writes before the replicas sync, and after. */
async function replicate(master, server, ...replicaStarters) {
  await write(master, server, 1);
  const replicas = await Promise.all(replicaStarters.map((start) => start()));
  for (const replica of replicas) await inStep(replica, master);
  const fullSyncCount = async () => (await infoOf(master, "stats")).sync_full;
  const countBefore = await fullSyncCount();
  await write(master, server, 2);
  for (const replica of replicas) await inStep(replica, master);
  expect(await fullSyncCount(), "the later writes came as commands").toBe(countBefore);
  return replicas;
}

const replicaStarter = (master, server) => () => startRedis({ replicaof: ["127.0.0.1", master.port] }, server.name);

/** The judge is the server's own replica: Redis 7.0 does not tell its replicas how many entries a group has read. */
async function asMaster(server) {
  const master = await startRedis({}, server.name);
  const startOurs = () => startServer({ replicaOf: urlOf(master) });
  const [ours, theirs] = await replicate(master, server, startOurs, replicaStarter(master, server));
  return compare(ours, theirs, server);
}

async function asReplica(server) {
  const master = await startServer();
  const [replica] = await replicate(master, server, replicaStarter(master, server));
  return compare(replica, master, server);
}

async function ourData(server) {
  const dir = tempDir();
  const ours = await startServer({ dir });
  await write(ours, server, 1);
  await ours.cache.rewrite();
  await write(ours, server, 2);
  await ours.cache.flush();
  return { dir: copyOf(dir), ours };
}

async function runCli(...args) {
  const running = startEbbdb(args);
  expect(await running.ended, running.err).toBe(0);
}

const lossFlags = ({ rdbVersion }) => (rdbVersion === 9 ? ["--allow-loss"] : []);

async function ourDirectory(server) {
  const { dir, ours } = await ourData(server);
  const converted = tempDir();
  await runCli("convert", dir, join(converted, "dump.rdb"), "--rdb-version", server.rdbVersion, ...lossFlags(server));
  await compare(await startRedis({ dir: converted }, server.name), ours, server);
  const theirs = await startRedis({ dir, appendonly: "yes" }, server.name).catch(() => undefined);
  const startsWithData = theirs !== undefined && (await theirs.call("DBSIZE")) > 0;
  return startsWithData ? compare(theirs, ours, server) : "after `convert`";
}

async function push(server) {
  const [{ dir, ours }, theirs] = await Promise.all([ourData(server), startRedis({}, server.name)]);
  await runCli("push", dir, urlOf(theirs), ...lossFlags(server));
  return compare(theirs, ours, server);
}

export const trials = {
  "We open its dump": itsDump,
  "We open its log": itsLog,
  "We follow it": asMaster,
  "It follows us": asReplica,
  "It opens our directory": ourDirectory,
  "`ebbdb push`": push,
};
