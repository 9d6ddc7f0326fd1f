import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { ebbdb } from "../../support/cli.js";
import { noRedis, startRedis } from "../../support/redis.js";

const KEYS_PER_TYPE = 60;
/** The figures that docs/cli.md promises: for the sum of a type, and for any one key. */
const MAX_ERROR = {
  string: [0, 0],
  list: [0, 0],
  set: [0.01, 0.1],
  hash: [0.01, 0.1],
  zset: [0.01, 0.1],
  stream: [0.02, 0.25],
};

function* commandsFor(type, key, random) {
  const upTo = (most) => Math.floor(most ** random());
  const [count, length, isNumeric] = [upTo(1500), upTo(200), random() < 0.3];
  const text = (i) => (isNumeric ? `${i * 37}` : `${i}`.padEnd(1 + randomBelow(random, length), "x"));
  const items = (make) => Array.from({ length: count }, (_, i) => make(i)).flat();
  if (type === "string") yield ["SET", key, isNumeric ? text(count) : "x".repeat(upTo(100_000))];
  if (type === "list") yield ["RPUSH", key, ...items(text)];
  if (type === "set") yield ["SADD", key, ...items(text)];
  if (type === "hash") yield ["HSET", key, ...items((i) => [`field${i}`, text(i)])];
  if (type === "zset") yield ["ZADD", key, ...items((i) => [isNumeric ? i : random(), text(i)])];
  if (type !== "stream") return;
  for (let i = 1; i <= count; i++) yield ["XADD", key, `${1e12 + i * 250}-0`, "id", i, "body", text(i)];
  if (random() < 0.5) return;
  yield ["XGROUP", "CREATE", key, "group", "0"];
  yield ["XREADGROUP", "GROUP", "group", "worker", "COUNT", upTo(50), "STREAMS", key, ">"];
}

test.skipIf(noRedis)(
  "the estimate is close to MEMORY USAGE after a real Redis has loaded the file",
  async ({ skip }) => {
    const redis = await startRedis();
    const info = await redis.call("INFO");
    skip(
      !/redis_version:7\.0\./.test(info) || !info.includes("mem_allocator:jemalloc-5.3"),
      "the estimate is for Redis 7.0 with Debian's jemalloc",
    );
    const random = seededRandom(11);
    for (const type of Object.keys(MAX_ERROR)) {
      for (let i = 0; i < KEYS_PER_TYPE; i++) {
        await Promise.all(
          [...commandsFor(type, `${type}:${i}`.padEnd(i, "k"), random)].map((args) => redis.call(...args)),
        );
      }
    }
    await redis.call("DEBUG", "RELOAD");
    const { biggestKeys } = JSON.parse(ebbdb(["inspect", redis.dir, "--json", "--top", 1000]).out);
    for (const [type, [maxForSum, maxForKey]] of Object.entries(MAX_ERROR)) {
      const keys = biggestKeys.filter((each) => each.type === type);
      const estimates = keys.map((each) => each.estimatedMemoryBytes);
      const real = await Promise.all(keys.map(({ key }) => redis.call("MEMORY", "USAGE", key, "SAMPLES", 0)));
      const sum = (numbers) => numbers.reduce((a, b) => a + b);
      const ofSum = Math.abs(sum(estimates) / sum(real) - 1);
      const ofWorstKey = Math.max(...estimates.map((bytes, i) => Math.abs(bytes / real[i] - 1)));
      expect(keys).toHaveLength(KEYS_PER_TYPE);
      expect.soft(ofSum, `sum of ${type}`).toBeLessThanOrEqual(maxForSum);
      expect.soft(ofWorstKey, `worst ${type}`).toBeLessThanOrEqual(maxForKey);
    }
  },
);
