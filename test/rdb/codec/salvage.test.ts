import { describe, expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { fileWithValue, keyPiece, meaningOf, recordsOf, wholeKeysIn, written } from "../support.js";

const VALUES = [
  (i) => ({ type: "string", value: `value ${i}` }),
  (i) => ({ type: "string", value: `${i} `.repeat(60), expiresAtMs: 4e12 + i }),
  (i) => ({ type: "list", items: [`a${i}`, String(i), "c"] }),
  (i) => ({
    type: "hash",
    items: [
      ["name", `n${i}`],
      ["age", "30"],
    ],
  }),
  (i) => ({ type: "zset", items: [["m", i / 3]] }),
];
const pieces = Array.from({ length: 200 }, (_, i) => keyPiece(`key:${i}`, VALUES[i % VALUES.length](i)));
const sound = await written(pieces, { version: 9 });
const soundKeys = wholeKeysIn(await recordsOf(sound));

async function salvage(bytes, chunkBytes) {
  const records = await recordsOf(bytes, { salvage: true, chunkBytes });
  const damage = records.filter(({ kind }) => kind === "damage");
  return { records, damage, keys: wholeKeysIn(records), end: records.at(-1) };
}

const namesOf = (keys) => keys.map(({ key }) => key);

describe("salvage", () => {
  test.for([0x00, 0xff, 0xee])("passes over a hole filled with %i, and says which bytes it lost", async (filler) => {
    const [from, to] = [soundKeys[50].offsetBytes, soundKeys[60].offsetBytes];
    const { keys, damage, end } = await salvage(Buffer.from(sound).fill(filler, from, to), 100);
    expect(keys).toEqual(soundKeys.toSpliced(50, 10));
    expect(damage).toMatchObject([{ lostFromBytes: from, lostToBytes: to, error: { code: "CORRUPT_FILE" } }]);
    expect(end.checksum).toBe("wrong");
  });

  test("keeps all before a cut, with the items of the last key that it reached", async () => {
    const list = soundKeys[102];
    const cutAt = list.offsetBytes + list.sizeBytes - 1;
    const { keys, damage, end } = await salvage(sound.subarray(0, cutAt));
    expect(keys.slice(0, -1)).toEqual(soundKeys.slice(0, 102));
    expect(keys.at(-1)).toMatchObject({ key: list.key, items: list.items.slice(0, 2), isCut: true });
    expect(damage).toMatchObject([{ key: list.key, lostFromBytes: list.offsetBytes, lostToBytes: cutAt }]);
    expect(end.checksum).toBe("missing");
  });

  test("reads on behind a ruined header", async () => {
    const { keys, damage } = await salvage(Buffer.from(sound).fill("?", 0, 9));
    expect(keys).toEqual(soundKeys);
    expect(damage).toMatchObject([{ lostFromBytes: 0, lostToBytes: 9 }]);
  });

  test("keeps the first of a key or a member that appears twice", async () => {
    const twice = await salvage(await written([pieces[0], { ...pieces[2], key: "key:0" }, pieces[1]], { version: 9 }));
    expect(twice.keys).toMatchObject([pieces[0], pieces[1]]);
    expect(twice.damage).toMatchObject([{ key: "key:0" }]);
    expect((await salvage(fileWithValue(2, [3, "a", "a", "b"]))).keys).toMatchObject([{ items: ["a", "b"] }]);
  });

  test("reports a wrong checksum as damage that has no place", async () => {
    const bytes = Buffer.from(sound);
    bytes.write("V", bytes.indexOf("value 0"));
    const { keys, damage } = await salvage(bytes);
    expect(keys).toHaveLength(200);
    expect(damage).toMatchObject([{ key: undefined, lostFromBytes: sound.length - 8, lostToBytes: sound.length - 8 }]);
  });

  test("finds a key that is too large to see the end of, in a file that is still arriving", async () => {
    const items = Array.from({ length: 40_000 }, (_, i) => `item ${i} `.padEnd(90, "."));
    const bytes = await written([pieces[0], keyPiece("large", { type: "list", items }), pieces[1]], { version: 9 });
    const { keys } = await salvage(bytes.fill(0xee, 11, 14));
    expect(namesOf(keys)).toEqual(["large", "key:1"]);
    expect(keys[0].items).toHaveLength(items.length);
  });

  test("gets through bytes that look like the start of a record at every offset", async () => {
    const at = soundKeys[50].offsetBytes;
    // Trying each offset to the end of these would take ten billion steps.
    const endlessPrefixes = Buffer.alloc(200_000, 0xf9);
    const parts = [sound.subarray(0, at), Buffer.of(0xee), endlessPrefixes, Buffer.alloc(9, 0xee), sound.subarray(at)];
    expect(namesOf((await salvage(Buffer.concat(parts))).keys)).toEqual(namesOf(soundKeys));
  });

  test("random damage is always reported, and costs few keys beyond those it touched", async () => {
    const random = seededRandom(5);
    const soundByName = new Map(soundKeys.map((each) => [each.key, JSON.stringify(meaningOf(each))]));
    const rounds = 200;
    let [untouchedButLost, inventedFarAway] = [0, 0];
    for (let round = 0; round < rounds; round++) {
      const bytes = Buffer.from(sound);
      const from = 20 + randomBelow(random, sound.length - 100);
      const to = from + 1 + randomBelow(random, 60);
      for (let at = from; at < to; at++) bytes[at] ^= 1 + randomBelow(random, 255);
      const { keys, damage } = await salvage(bytes);
      expect(damage.length, `round ${round}`).toBeGreaterThan(0);
      const isUntouched = (each) => each.offsetBytes >= to || each.offsetBytes + each.sizeBytes <= from;
      const isRight = (each) => soundByName.get(each.key) === JSON.stringify(meaningOf(each));
      const kept = new Set(namesOf(keys.filter(isRight)));
      untouchedButLost += soundKeys.filter((each) => isUntouched(each) && !kept.has(each.key)).length;
      inventedFarAway += keys.filter((each) => each.offsetBytes >= to && !soundByName.has(each.key)).length;
    }
    expect(untouchedButLost / rounds).toBeLessThan(1);
    expect(inventedFarAway / rounds).toBeLessThan(0.1);
  });
});
