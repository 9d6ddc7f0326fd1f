/** Many small hashes, and one large sorted set. */
import { open } from "ebbdb";
import { PEER_SERVERS, type PeerServer, pipedPerSecond, REDIS, settledResidentBytes, withServer } from "../servers.js";
import { type Suite, step } from "../suite.js";
import {
  callsPerSecond,
  expectEqual,
  type Figures,
  keyAt,
  MILLION,
  residentBytes,
  scattered,
  valueAt,
  warmUpHeap,
} from "../workload.js";

const HASH_COUNT = 100_000;
export const FIELDS = Array.from({ length: 10 }, (_, i) => `field${i}`);
export const FIELD_BYTES = 16;
const MEMBER_COUNT = 200_000;

const hashAt = (step: number): string => keyAt(Math.floor(step / FIELDS.length));
const fieldAt = (step: number): string => FIELDS[step % FIELDS.length];

async function collections(dir: string): Promise<Figures> {
  await warmUpHeap();
  const bytesBefore = await residentBytes();
  const cache = await open({ dir });
  const hset = await callsPerSecond(MILLION, (i) => cache.hset(hashAt(i), fieldAt(i), valueAt(i, FIELD_BYTES)));
  let hits = 0;
  const hget = await callsPerSecond(MILLION, (step) => {
    if (cache.hget(hashAt(scattered(step, MILLION)), fieldAt(step)) !== undefined) hits++;
  });
  const bytesPerHash = ((await residentBytes()) - bytesBefore) / HASH_COUNT;
  const zadd = await callsPerSecond(MEMBER_COUNT, (i) => cache.zadd("z", scattered(i, MEMBER_COUNT), keyAt(i)));
  const zrank = await callsPerSecond(MEMBER_COUNT, (i) => {
    if (cache.zrank("z", keyAt(i)) === scattered(i, MEMBER_COUNT)) hits++;
  });
  expectEqual("hits", hits, MILLION + MEMBER_COUNT);
  await cache.close();
  return { hset, hget, bytesPerHash, zadd, zrank };
}

function collectionsInServer(dir: string, name: PeerServer): Promise<Figures> {
  return withServer(name, { dir }, async ({ client, port }) => {
    const rate = pipedPerSecond.bind(undefined, port);
    const bytesBefore = await settledResidentBytes(client);
    const hset = await rate(MILLION, (i) => ["HSET", hashAt(i), fieldAt(i), valueAt(i, FIELD_BYTES)]);
    const hget = await rate(MILLION, (step) => ["HGET", hashAt(scattered(step, MILLION)), fieldAt(step)]);
    const bytesPerHash = ((await settledResidentBytes(client)) - bytesBefore) / HASH_COUNT;
    const zadd = await rate(MEMBER_COUNT, (i) => ["ZADD", "z", scattered(i, MEMBER_COUNT), keyAt(i)]);
    const zrank = await rate(MEMBER_COUNT, (i) => ["ZRANK", "z", keyAt(i)]);
    return { hset, hget, bytesPerHash, zadd, zrank };
  });
}

export const collectionsSuite: Suite = {
  name: "collections",
  title: "100,000 hashes of 10 fields, and a sorted set of 200,000",
  steps: [
    step("ebbdb", collections),
    ...PEER_SERVERS.map((name) => step(name, (dir) => collectionsInServer(dir, name))),
  ],
  rows: [
    { label: "Resident bytes a hash", figure: "bytesPerHash", peer: PEER_SERVERS, lessIsBetter: true, target: 1 },
    { label: "HSET/s", figure: "hset", peer: REDIS, target: 1, headline: "`hset` and `zadd`, logged" },
    { label: "ZADD/s", figure: "zadd", peer: REDIS, target: 0.9, headline: "`hset` and `zadd`, logged" },
    ...["hget", "zrank"].map((figure) => ({
      label: `${figure.toUpperCase()}/s`,
      figure,
      peer: PEER_SERVERS,
    })),
  ],
};
