import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { optimalHits, simulatedHits } from "../../src/cli/simulate/simulation.js";
import { readTrace } from "../../src/cli/simulate/trace.js";
import { ebbdb } from "../support/cli.js";
import { findSharedData, tempDir } from "../support/environment.js";

const traces = findSharedData("traces");
const percentOf = (trace, policy, size, seed = 1) =>
  (100 * simulatedHits(trace, policy, size, seed)) / trace.requests.length;

// Redis's columns are those of a real 7.0.15 that held as many keys.
test.skipIf(!traces).each`
  name           | size    | exactLru  | redisLru | redisLfu | optimal
  ${"web07"}     | ${1200} | ${"51.6"} | ${48.4}  | ${53.3}  | ${"64.6"}
  ${"orm-night"} | ${2500} | ${"77.7"} | ${79.3}  | ${75.9}  | ${"88.4"}
  ${"multi1"}    | ${1000} | ${"48.2"} | ${56.3}  | ${61.4}  | ${"71.4"}
  ${"gli"}       | ${1000} | ${"11.2"} | ${28.2}  | ${39.8}  | ${"53.1"}
`("$name at $size keys", async ({ name, size, exactLru, redisLru, redisLfu, optimal }) => {
  const trace = await readTrace(join(traces, `${name}.txt`));
  expect(((100 * optimalHits(trace, size)) / trace.requests.length).toFixed(1)).toBe(optimal);
  expect(percentOf(trace, "allkeys-lru-exact", size).toFixed(1)).toBe(exactLru);
  expect(percentOf(trace, "allkeys-lru", size)).toBeGreaterThan(exactLru - 2);
  // A real cache draws its hash seed, and the window's path depends on it.
  for (const seed of [1, 2, 3]) {
    expect(percentOf(trace, "allkeys-tinylfu", size, seed)).toBeGreaterThan(Math.max(redisLru, redisLfu) + 0.05);
  }
});

describe("TinyLFU's window adapts", () => {
  const traceOf = (keyAt) => ({ requests: Int32Array.from({ length: 40_000 }, (_, at) => keyAt(at)) });

  test("it stays small on a loop that LRU never hits", () => {
    const loop = traceOf((at) => at % 600);
    expect(percentOf(loop, "allkeys-lru-exact", 400)).toBe(0);
    expect(percentOf(loop, "allkeys-tinylfu", 400)).toBeGreaterThan(58);
    expect(percentOf(loop, "allkeys-lirs", 400)).toBeGreaterThan(58);
  });

  test("it grows for keys that are read once, a long while after they were written", () => {
    const delayed = traceOf((at) => (at % 2 === 0 ? at + 1000 : at + 1000 - 201));
    expect(percentOf(delayed, "allkeys-lru-exact", 400)).toBeGreaterThan(49);
    expect(percentOf(delayed, "allkeys-tinylfu", 400)).toBeGreaterThan(45);
  });

  test("it grows where only recency counts", () => {
    const random = seededRandom(2);
    const drifting = traceOf((at) => (at >> 2) + randomBelow(random, 400));
    expect(percentOf(drifting, "allkeys-tinylfu", 400)).toBeGreaterThan(
      percentOf(drifting, "allkeys-lru-exact", 400) - 4,
    );
  });
});

describe("the command", () => {
  const input = "a\nb\nc\na\nb\nc\n";

  test("prints a table, with the optimum last", () => {
    const { out } = ebbdb(["simulate", "-", "--policies", "lru-exact,noeviction", "--sizes", "3,2"], { input });
    expect(out.split("\n")).toEqual([
      "standard input: 6 requests for 3 keys",
      "Hit ratio in percent:",
      "  Keys held             2     3",
      "  allkeys-lru-exact   0.0  50.0",
      "  noeviction         33.3  50.0",
      "  optimal            33.3  50.0",
      "",
    ]);
  });

  test("prints JSON and draws a chart in which the file's name stays text", () => {
    const [path, svg] = ["a&b.txt", "hits.svg"].map((name) => join(tempDir(), name));
    writeFileSync(path, Buffer.from(`\ufeff${input.replaceAll("\n", " \r\n\r\n")}`, "utf16le"));
    const { out } = ebbdb(["simulate", path, "--policies", "volatile-ttl", "--sizes", "1,3", "--json", "--svg", svg]);
    expect(JSON.parse(out)).toMatchObject({ trace: path, requests: 6, keys: 3 });
    expect(JSON.parse(out).results[1]).toEqual({ policy: "volatile-ttl", size: 3, hits: 3, hitRatio: 0.5 });
    const chart = readFileSync(svg, "utf8");
    expect(chart).toContain("<title>Hit ratio on a&#38;b.txt</title>");
    expect(chart.match(/<polyline points="[\d., ]+"/g)).toHaveLength(2);
    expect(ebbdb(["simulate", "-", "--sizes", "3", "--svg", "-"], { input }).out.match(/>50\.0%</g)).toHaveLength(9);
  });

  const monitored = (...commands) =>
    commands.map((words, i) => `170000000${i}.000001 [0 [::1]:5000] ${words}`).join("\n");
  test.each([
    [[], `OK\n${monitored('"get" "a"', '"set" "a" "1"', '"MGET" "a" "b\\xff"', '"ping"')}`],
    [[], 'Requests of Monday\n\nTime;Cache Key;Size\n1,5;a;9\n2,5;"b;c";9\n;;\n3,5; a ;9\n'],
    [[], "key\na\nb\na\n"],
    [[], "geo:1,2\ngeo:3,1\ngeo:1,2\n"],
    [["--column", "2"], "1  a\n2  b\n10 a\n"],
    [["--column", "URL"], "url\tms\na\t1\nb\t2\na\t3\n"],
  ])("with %j, finds three requests for two keys in %j", (flags, text) => {
    const { out } = ebbdb(["simulate", "-", "--policies", "lru", "--json", ...flags], { input: text });
    expect(JSON.parse(out)).toMatchObject({ requests: 3, keys: 2 });
  });

  test.each([
    [["--policies", "mru"], input, "The policies are noeviction,"],
    [["--sizes", "1,000"], input, "write 1000, not 1,000"],
    [[], "\n\n", "has no keys"],
    [[], "1700000000,a\n1700000001,a\n1700000002,b\n", "looks like a table"],
    [[], "GET /a at noon\nGET /a at night\n", "no key comes twice"],
    [["--column", "url"], "time,key\n1,a\n2,a\n", "no column called url"],
    [[], "time,key\n1,a\n2\n", "line 3: there is no column 2"],
    [[], "a long line\nREDIS\0\x01", "line 2: not text"],
  ])("refuses %j with %j", (flags, text, message) => {
    expect(ebbdb(["simulate", "-", ...flags], { input: text })).toMatchObject({
      code: 2,
      err: expect.stringContaining(message),
    });
  });
});
