import { describe, expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../../src/base/random.js";
import { RecordTree } from "../../../../src/engine/values/collections/record-tree.js";
import { AFTER_ALL_NAMES, SortKey } from "../../../../src/engine/values/collections/run.js";
import { testEngine } from "../../../support/engine.js";

const always = () => true;

function contentsOf(tree) {
  return Array.from({ length: tree.size }, (_, rank) => {
    const run = tree.seek(rank);
    return `${run.keyAt(run.index)} ${run.name()} ${run.value()}`;
  });
}

const linesOf = (model) => model.map(({ key, name, value }) => `${key} ${name} ${value}`);

/** Mostly short, so that leaves fill by count; sometimes long enough to fill a leaf, a slot, or a run's offsets. */
function padding(random) {
  const draw = random();
  if (draw < 0.9) return "";
  return "x".repeat(draw < 0.999 ? [200, 254, 255, 1100, 4090][randomBelow(random, 5)] : 70_000);
}

/**
 * Grows a tree to three levels and empties it again, beside an array. Clones are taken on the way, changed or
 * left alone, and must each keep their own contents; at the end every byte must have gone back.
 */
function exercise(seed, sortKey, { insert, locate }) {
  const { engine } = testEngine({ seed });
  const random = seededRandom(seed);
  const usedBefore = engine.memory.usedBytes;
  let tree = new RecordTree(engine, sortKey);
  const model = [];
  const frozen = [];
  let deepest = 0;
  const step = (serial, growthChance) => {
    if (model.length === 0 || random() < growthChance)
      return insert(tree, model, random, `${serial}${padding(random)}`);
    const rank = [0, model.length - 1, randomBelow(random, model.length)][Math.min(2, randomBelow(random, 5))];
    locate(tree, model, rank);
    if (random() < 0.3) {
      model[rank] = { ...model[rank], value: `v${padding(random)}` };
      return tree.replaceValue(model[rank].value);
    }
    const count = random() < 0.003 ? Math.min(model.length - rank, 1 + randomBelow(random, 300)) : 1;
    model.splice(rank, count);
    tree.remove(count);
  };
  for (let serial = 0; serial < 12_000 || model.length > 0; serial++) {
    step(serial, serial < 12_000 ? 0.9 : 0.15);
    deepest = Math.max(deepest, tree.path.branches.length);
    if (serial % 100 === 0) engine.memory.runUpkeep(always);
    if (serial % 2500 !== 0) continue;
    const pair = [tree, tree.clone()];
    if (random() < 0.5) pair.reverse();
    tree = pair[0];
    frozen.push({ tree: pair[1], lines: linesOf(model) });
  }
  expect(deepest).toBeGreaterThan(1);
  expect([tree.size, tree.path.branches.length]).toEqual([0, 1]);
  tree.release();
  for (const each of frozen) {
    expect(contentsOf(each.tree).join("\n") === each.lines.join("\n"), "a clone kept its contents").toBe(true);
    each.tree.release();
    engine.memory.runUpkeep(always);
  }
  expect(engine.memory.usedBytes).toBe(usedBefore);
}

function check(condition, what) {
  if (!condition) expect.fail(what);
}

const byKeyAndName = {
  locate(tree, model, rank) {
    check(tree.search(model[rank].key, model[rank].name), `rank ${rank} is found`);
    check(tree.rank === rank, `rank ${rank} is counted`);
  },
  insert(tree, model, random, name) {
    // Few distinct keys, so that ties span several leaves.
    const key = random() < 0.5 ? randomBelow(random, 4) : random() * 4;
    check(!tree.search(key, name), "a new record is missing");
    const { rank } = tree;
    const isBefore = (each) => each.key < key || (each.key === key && each.name < name);
    check((rank === 0 || isBefore(model[rank - 1])) && (rank === model.length || !isBefore(model[rank])), "its place");
    model.splice(rank, 0, { key, name, value: "" });
    tree.insert(key, name, "");
  },
};

describe.each([1, 2])("a tree agrees with an array, seed %i", (seed) => {
  test("by rank", () => {
    exercise(seed, SortKey.none, {
      locate: (tree, model, rank) => check(tree.seek(rank).name() === model[rank].name, `the name at ${rank}`),
      insert(tree, model, random, name) {
        const rank = [0, model.length, randomBelow(random, model.length + 1)][randomBelow(random, 3)];
        model.splice(rank, 0, { key: 0, name, value: "" });
        tree.seek(rank);
        tree.insert(0, name, "");
      },
    });
  });

  test("by score and name", () => exercise(seed, SortKey.score, byKeyAndName));

  test("by the hash of the name", () => {
    exercise(seed, SortKey.hash, {
      locate: (tree, model, rank) => check(tree.find(model[rank].name) && tree.rank === rank, `rank ${rank} is found`),
      insert(tree, model, _random, name) {
        check(!tree.find(name), "a new name is missing");
        tree.add(name, "");
        check(tree.find(name), "an added name is there");
        model.splice(tree.rank, 0, { key: tree.run.keyAt(tree.run.index), name, value: "" });
      },
    });
  });
});

/** Records of 3,000 bytes get a leaf each, so 9,000 of them need three levels of branches. */
function deepTree(engine) {
  const tree = new RecordTree(engine, SortKey.score);
  for (let key = 0; key < 9000; key++) {
    tree.search(key, "");
    tree.insert(key, "n", "v".repeat(3000));
  }
  expect(tree.path.branches.length).toBe(3);
  return tree;
}

test("branches at every level split, join and stay sorted, also under a clone", () => {
  const { engine } = testEngine();
  const random = seededRandom(3);
  const tree = deepTree(engine);
  const clone = tree.clone();
  const keys = Array.from({ length: tree.size }, (_, key) => key);
  while (keys.length > 0) {
    const [key] = keys.splice(randomBelow(random, keys.length), 1);
    check(tree.search(key, "n"), `${key} is found`);
    tree.remove(1);
    const rank = randomBelow(random, keys.length);
    tree.search(keys[rank] ?? 0, AFTER_ALL_NAMES);
    check(tree.rank === Math.min(rank + 1, keys.length), `the rank after ${keys[rank]}`);
    if (keys.length === 20) expect(tree.path.branches.length, "the tree got shallow again").toBe(1);
  }
  expect(Array.from({ length: 9000 }, (_, key) => clone.search(key, "n") && clone.rank === key)).not.toContain(false);
});

test("a clone costs nothing, a write to it one path, and a release one branch at a time", () => {
  const { engine } = testEngine();
  const { memory } = engine;
  const usedBefore = memory.usedBytes;
  const tree = deepTree(engine);
  const treeBytes = memory.usedBytes - usedBefore;
  expect(tree.sizeBytes()).toBe(treeBytes);

  const clone = tree.clone();
  clone.seek(4000);
  clone.replaceValue("new");
  expect(memory.usedBytes - usedBefore - treeBytes).toBeLessThan(8000);

  clone.release();
  tree.release();
  let steps = 0;
  for (let used = memory.usedBytes; memory.releaseSome(); used = memory.usedBytes, steps++) {
    expect(used - memory.usedBytes).toBeLessThan(treeBytes / 100);
  }
  expect(steps).toBeGreaterThan(100);
  expect(memory.usedBytes).toBe(usedBefore);
});

test("leaves that deletes have thinned out are joined", () => {
  const { engine } = testEngine();
  const tree = new RecordTree(engine, SortKey.hash);
  const names = Array.from({ length: 20_000 }, (_, i) => `member:${i}`);
  for (const name of names) if (!tree.find(name)) tree.add(name, "");
  const fullBytes = tree.sizeBytes();
  for (const name of names.slice(400)) if (tree.find(name)) tree.remove(1);
  expect(tree.size).toBe(400);
  expect(tree.sizeBytes()).toBeLessThan((fullBytes / 50) * 1.6);
});
