import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { layOutTiles } from "../../../src/cli/report/treemap.js";
import { patternOf } from "../../../src/cli/statistics/key-pattern.js";
import { MassExpiryFinder } from "../../../src/cli/statistics/mass-expiry.js";
import { PrefixTree } from "../../../src/cli/statistics/prefix-tree.js";
import { T0 } from "../samples.js";

function finderOf(...spreads) {
  const random = seededRandom(2);
  const finder = new MassExpiryFinder();
  for (const [count, fromSeconds, spanSeconds] of spreads) {
    for (let i = 0; i < count; i++) finder.add(T0 + (fromSeconds + random() * spanSeconds) * 1000);
  }
  return finder;
}

test.each([600, 3600, 86_400])("deadlines spread evenly over %i s are no mass expiry", (spanSeconds) => {
  expect(finderOf([5000, 0, spanSeconds]).moments(5)).toEqual([]);
});

test("a surge of several seconds is one moment, even after more seconds than are tracked", () => {
  const moments = finderOf([300_000, 0, 30 * 86_400], [8000, 500, 10], [4000, 9000, 1]).moments(5);
  expect(moments).toMatchObject([
    { atMs: T0 + 500_000, spanSeconds: 10, keys: expect.closeTo(8000, -2) },
    { atMs: T0 + 9_000_000, spanSeconds: 1, keys: expect.closeTo(4000, -2) },
  ]);
});

test("keys that differ only in an id share a prefix", () => {
  const tree = new PrefixTree(":");
  for (const id of ["1", "22", "5f3a9c0d77e1", "ada@example.com"]) {
    tree.add(`user:${id}:cart`, 1, 10);
    tree.add(`user:${id}:name`, 1, 1);
  }
  tree.add("lonely", 1, 1000);
  expect(tree.biggest(5, 5)).toMatchObject([
    {
      prefix: "user:*:",
      keys: 8,
      children: [{ prefix: "user:*:cart", estimatedMemoryBytes: 40 }, { prefix: "user:*:name" }],
    },
  ]);
});

test.each([
  ["cache_page_0b9f1c5e-7a54-4c1d-9d0e-3f2a6b8c4d10", "cache_page_*"],
  ["0b9f1c5e-7a54-4c1d-9d0e-3f2a6b8c4d10", "*"],
  ["sess.Zx81kQ0pLm3vT7yB9nWc2dRf", "sess.*"],
  ["user_42_cart", "user_*_cart"],
  ["pageCache-v2-17", "pageCache-v2-*"],
  ["order1234", "order*"],
  [`views/${"x".repeat(200)}`, "views/*"],
  ["rate_limit", undefined],
  ["v2", undefined],
])("the pattern of %s is %s", (segment, pattern) => expect(patternOf(segment, true)).toBe(pattern));

test("random tokens that happen to start like a word stay with the others", () => {
  const [random, tree] = [seededRandom(3), new PrefixTree(":")];
  for (let i = 0; i < 5000; i++) {
    const token = Buffer.from(Array.from({ length: 48 }, () => randomBelow(random, 256))).toString("base64url");
    tree.add(`sess:${token}0`, 1, 1);
  }
  expect(tree.biggest(5, 5)).toMatchObject([{ prefix: "sess:*", keys: 5000, children: [] }]);
});

test("a flood of different prefixes hides neither an early heavy one nor a late one", () => {
  const tree = new PrefixTree(":");
  for (let i = 0; i < 60_000; i++) {
    tree.add(`tenant${i}:x`, 1, 50);
    if (i % 10 === 0) tree.add(`${i < 50_000 ? "early" : "late"}:${i}`, 1, 50);
  }
  expect(tree.wasPruned).toBe(true);
  expect(tree.summarize(2)).toMatchObject({ keys: 66_000, children: [{ keys: 5000 }, { keys: 1000 }] });
});

test("tiles fill the box in proportion, and do not overlap", () => {
  const random = seededRandom(4);
  const weights = Array.from({ length: 40 }, () => randomBelow(random, 30) ** 3);
  const total = weights.reduce((sum, weight) => sum + weight);
  const tiles = layOutTiles(weights, 5, 2);
  const shared = (a, b, axis) => Math.min(a[axis] + a[axis + 2], b[axis] + b[axis + 2]) - Math.max(a[axis], b[axis]);
  for (const [i, tile] of tiles.entries()) {
    expect(shared(tile, [0, 0, 5, 2], 0) * shared(tile, [0, 0, 5, 2], 1)).toBeCloseTo((10 * weights[i]) / total, 9);
    expect(tiles.slice(0, i).filter((other) => shared(tile, other, 0) > 1e-9 && shared(tile, other, 1) > 1e-9)).toEqual(
      [],
    );
  }
});
