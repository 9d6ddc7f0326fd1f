/** Many small hashes, and one large sorted set. */
import { open } from "ebbdb";
import { pipedPerSecond, settledResidentBytes, withServer } from "../servers.js";
import {
  callsPerSecond,
  expectEqual,
  type Figures,
  keyAt,
  MILLION,
  residentBytes,
  scattered,
  valueAt,
} from "../workload.js";
import { warmUpHeap } from "./strings.js";

const HASH_COUNT = 100_000;
const FIELDS = Array.from({ length: 10 }, (_, i) => `field${i}`);
const FIELD_BYTES = 16;
const MEMBER_COUNT = 500_000;

const hashAt = (step: number): string => keyAt(Math.floor(step / FIELDS.length));
const fieldAt = (step: number): string => FIELDS[step % FIELDS.length];

export async function collections(dir: string): Promise<Figures> {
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

export function collectionsInRedis(dir: string): Promise<Figures> {
  return withServer("Redis", { dir }, async ({ client, port }) => {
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
