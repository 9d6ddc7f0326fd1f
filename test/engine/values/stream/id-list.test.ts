import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../../src/base/random.js";
import { MAX_STREAM_ID, streamId } from "../../../../src/base/stream-id.js";
import { Blocks } from "../../../../src/engine/memory/blocks.js";
import { Memory } from "../../../../src/engine/memory/memory.js";
import { IdList } from "../../../../src/engine/values/stream/id-list.js";

const decode = (id, bytes, start, end) => [id, bytes.latin1Slice(start, end)];
const inOrder = (model) => [...model].sort(([a], [b]) => (a < b ? -1 : 1));
const everything = (list) => list.range({ first: 0n, last: MAX_STREAM_ID, maxCount: Number.POSITIVE_INFINITY }, decode);

test("a list follows a sorted map, its clones stay as they were, and all its memory comes back", () => {
  const random = seededRandom(5);
  const below = (bound) => randomBelow(random, bound);
  const someId = () => streamId(BigInt(below(60)) << 50n, BigInt(below(60)) << 7n);
  const memory = new Memory();
  const list = new IdList(new Blocks(memory));
  const model = new Map();
  const clones = [];
  for (let step = 0; step < 12_000; step++) {
    const id = someId();
    expect(list.get(id, decode)?.[1]).toBe(model.get(id));
    if (below(4) === 0) expect(list.remove(id)).toBe(model.delete(id));
    else {
      model.set(id, String(step).repeat(below(200) === 0 ? 9000 : below(70)));
      list.put(id, Buffer.from(model.get(id)));
    }
    if (step % 200 !== 0) continue;

    const sorted = inOrder(model);
    const range = { first: id, last: someId(), maxCount: below(400), isReversed: below(2) === 0 };
    const inside = sorted.filter(([each]) => each >= range.first && each <= range.last);
    expect(list.range(range, decode)).toEqual((range.isReversed ? inside.reverse() : inside).slice(0, range.maxCount));
    expect(list.countBelow(id)).toBe(sorted.filter(([each]) => each < id).length);
    expect([list.size, list.firstId, list.lastId]).toEqual([sorted.length, sorted[0]?.[0], sorted.at(-1)?.[0]]);
    if (step % 2000 !== 0) continue;

    clones.push([list.clone(), sorted]);
    const cut = sorted.slice(0, below(300));
    list.removeFirst(cut.length);
    for (const [each] of cut) model.delete(each);
  }
  expect(list.nodeCount).toBeGreaterThan(20);
  for (const [clone, contents] of clones) {
    expect(everything(clone)).toEqual(contents);
    clone.release();
  }
  while (memory.releaseSome());
  expect(everything(list)).toEqual(inOrder(model));
  expect(memory.usedBytes).toBe(list.sizeBytes());
  list.release();
  memory.dispose();
  expect(memory.usedBytes).toBe(0);
});
