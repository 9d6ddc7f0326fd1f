import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { patternOf } from "../../../src/cli/statistics/key-pattern.js";
import { MassExpiryFinder } from "../../../src/cli/statistics/mass-expiry.js";
import { PrefixTree } from "../../../src/cli/statistics/prefix-tree.js";
import { T0 } from "../samples.js";

const weighing = (estimatedMemoryBytes) => ({ keys: 1, fileBytes: 1, estimatedMemoryBytes, keysWithoutTtl: 0 });

function finderOf(...spreads) {
  const random = seededRandom(2);
  const finder = new MassExpiryFinder(":");
  for (const [count, fromSeconds, spanSeconds] of spreads) {
    for (let i = 0; i < count; i++)
      finder.add(T0 + (fromSeconds + random() * spanSeconds) * 1000, `from-${nameOf(fromSeconds)}:${i}`);
  }
  return finder;
}

test.each([600, 3600, 86_400])("deadlines spread evenly over %i s are no mass expiry", (spanSeconds) => {
  expect(finderOf([5000, 0, spanSeconds]).moments(5)).toEqual([]);
});

test("a surge of several seconds is one moment, even after more seconds than are tracked", () => {
  const moments = finderOf([300_000, 0, 30 * 86_400], [8000, 500, 10], [4000, 9000, 1]).moments(5);
  expect(moments).toMatchObject([
    {
      atMs: T0 + 500_000,
      spanSeconds: 10,
      keys: expect.closeTo(8000, -2),
      prefixes: [{ prefix: `from-${nameOf(500)}:*` }],
    },
    { atMs: T0 + 9_000_000, spanSeconds: 1, keys: expect.closeTo(4000, -2) },
  ]);
});

test("keys that differ only in an id share a prefix", () => {
  const tree = new PrefixTree(":");
  for (const id of ["1", "22", "5f3a9c0d77e1", "ada@example.com"]) {
    tree.add(`user:${id}:cart`, weighing(10));
    tree.add(`user:${id}:name`, weighing(1));
  }
  tree.add("lonely", weighing(1000));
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
    tree.add(`sess:${token}0`, weighing(1));
  }
  expect(tree.biggest(5, 5)).toMatchObject([{ prefix: "sess:*", keys: 5000, children: [] }]);
});

test("a flood of different prefixes hides neither an early heavy one nor a late one", () => {
  const tree = new PrefixTree(":");
  for (let i = 0; i < 60_000; i++) {
    tree.add(`${nameOf(i)}:${nameOf(i)}`, weighing(50));
    if (i % 10 === 0) tree.add(`${i < 50_000 ? "early" : "late"}:${i}`, weighing(50));
  }
  expect(tree.summarize(3)).toMatchObject({
    keys: 66_000,
    children: [{ keys: 60_000 }, { keys: 5000 }, { keys: 1000 }],
  });
});

const treeOf = (count, ...makers) => {
  const tree = new PrefixTree(":");
  for (let i = 0; i < count; i++) for (const make of makers) tree.add(make(i), weighing(10));
  return tree;
};
const nameOf = (i) => i.toString(26).replace(/\d/g, (digit) => "qrstuvwxyz"[digit]);

test.each([
  ["{user*}:cart", (i) => `{user${i}}:cart`],
  ["{user:*}:cart", (i) => `{user:${i}}:cart`],
  ["cart:{*}", (i) => `cart:{${(2 ** 40 + i * 7919).toString(16)}}`],
  ["{u*}.cart", (i) => `{u${i}}.cart`],
  ["u*:inbox", (i) => `u${i}:inbox`],
  ["thumb*x*.png", (i) => `thumb${i}x${i % 7}.png`],
  ["user:*:cart", (i) => `user:${nameOf(i)}:cart`],
  ["*:inbox", (i) => `${nameOf(i)}:inbox`],
  ["oauth2:*", (i) => `oauth2:${i}`],
])("%s covers all its keys, among few and among many", (prefix, make) => {
  for (const count of [300, 25_000]) expect(treeOf(count, make).biggest(5, 5)).toMatchObject([{ prefix, keys: count }]);
});

test("a few numbered names stay apart", () => {
  const rows = treeOf(100, (i) => `cache:v${i % 4 === 0 ? 1 : 2}:${i}`).rows();
  expect(rows.map(({ prefix, now }) => [prefix, now.keys])).toEqual([
    ["cache:v2:*", 75],
    ["cache:v1:*", 25],
  ]);
});

test("rows of two files add up, and name growth that is small beside its parent", () => {
  const tree = new PrefixTree(":");
  for (const side of ["before", "now"]) {
    for (let i = 0; i < 1000; i++) tree.add(`app:page:${i}`, weighing(1000), side);
    for (let i = 0; i < (side === "now" ? 30 : 10); i++) tree.add(`app:lock:${i}`, weighing(10), side);
    tree.add("queue", weighing(side === "now" ? 50 : 150), side);
  }
  expect(tree.rows().map(({ prefix, change }) => [prefix, change.keys, change.estimatedMemoryBytes])).toEqual([
    ["app:page:*", 0, 0],
    ["app:lock:*", 20, 200],
    ["queue", 0, -100],
  ]);
});
