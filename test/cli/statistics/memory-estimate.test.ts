import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { ebbdb } from "../../support/cli.js";
import { findServer, SERVER_NAMES, startRedis } from "../../support/redis.js";

const KEYS_PER_TYPE = 30;
const TYPES = ["string", "list", "set", "hash", "zset", "stream", "small set", "small hash", "short string"];
const MAX_ERROR_OF_A_SUM = 0.08;

function* commandsFor(kind, key, random, hasFieldDeadlines) {
  const [type, size] = kind.split(" ").reverse();
  const upTo = (most) => Math.floor(most ** random());
  const [count, length, isNumeric] = [upTo(size ? 20 : 1500), upTo(size ? 30 : 200), random() < 0.3];
  const text = (i) => (isNumeric ? `${i * 37}` : `${i}`.padEnd(1 + randomBelow(random, length), "x"));
  const items = (make) => Array.from({ length: count }, (_, i) => make(i)).flat();
  if (type === "string") yield ["SET", key, isNumeric ? text(count) : "x".repeat(upTo(size ? 100 : 100_000))];
  if (random() < 0.5) yield ["EXPIRE", key, 10_000];
  if (type === "list") yield ["RPUSH", key, ...items(text)];
  if (type === "set") yield ["SADD", key, ...items(text)];
  if (type === "hash") yield ["HSET", key, ...items((i) => [`field${i}`, text(i)])];
  if (type === "hash" && hasFieldDeadlines && random() < 0.3) {
    yield ["HEXPIRE", key, 10_000, "FIELDS", count, ...items((i) => `field${i}`)];
  }
  if (type === "zset") yield ["ZADD", key, ...items((i) => [isNumeric ? i : random(), text(i)])];
  if (type !== "stream") return;
  for (let i = 1; i <= count; i++) yield ["XADD", key, `${1e12 + i * 250}-0`, "id", i, "body", text(i)];
  if (random() < 0.5) return;
  yield ["XGROUP", "CREATE", key, "group", "0"];
  yield ["XREADGROUP", "GROUP", "group", "worker", "COUNT", upTo(50), "STREAMS", key, ">"];
}

for (const server of SERVER_NAMES) {
  test.skipIf(!findServer(server))(`the estimate for each type is close to MEMORY USAGE on ${server}`, async () => {
    const redis = await startRedis({}, server);
    const random = seededRandom(11);
    const hasFieldDeadlines = !["redis-6.2", "redis-7.0"].includes(server);
    for (const type of TYPES) {
      for (let i = 0; i < KEYS_PER_TYPE; i++) {
        const commands = commandsFor(type, `${type}:${i}`.padEnd(2 * i, "k"), random, hasFieldDeadlines);
        await Promise.all([...commands].map((args) => redis.call(...args)));
      }
    }
    await redis.call("SAVE");
    const { biggestKeys } = JSON.parse(ebbdb(["inspect", redis.dir, "--json", "--top", 1000]).out);
    const sum = (numbers) => numbers.reduce((a, b) => a + b);
    for (const type of TYPES) {
      const keys = biggestKeys.filter(({ key }) => key.startsWith(`${type}:`));
      const real = await Promise.all(keys.map(({ key }) => redis.call("MEMORY", "USAGE", key, "SAMPLES", 0)));
      const error = sum(keys.map((each) => each.estimatedMemoryBytes)) / sum(real) - 1;
      expect(keys).toHaveLength(KEYS_PER_TYPE);
      expect.soft(Math.abs(error), `${type} is off by ${error}`).toBeLessThanOrEqual(MAX_ERROR_OF_A_SUM);
    }
  });
}
