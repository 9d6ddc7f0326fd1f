import { readdirSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { formatStreamId, streamId } from "../../../src/base/stream-id.js";
import { WRITABLE_VERSIONS } from "../../../src/rdb/codec/format.js";
import { parseRdb } from "../../../src/rdb/codec/parser.js";
import { dumpPayloadOf } from "../../../src/rdb/codec/payload.js";
import { lowestVersionFor } from "../../../src/rdb/codec/versions.js";
import { RdbWriter } from "../../../src/rdb/codec/writer.js";
import { expectSameContents } from "../../support/contents.js";
import { tempDir } from "../../support/environment.js";
import { noRedis, startRedis } from "../../support/redis.js";
import { collector, fixture, keyPiece, keysOf, meaningsOf, recordsOf, redisOn, written } from "../support.js";

const records = await recordsOf(fixture("packed.rdb"));
const id = (ms, seq = 0n) => streamId(ms, seq);
const fields = [
  ["soon", "1", 5000],
  ["late", "2", 2 ** 48 - 1],
  ["never", "3"],
];
const hash = keyPiece("h", { type: "hash", items: fields });

const activeStream = keyPiece("s", {
  type: "stream",
  items: [],
  groups: [
    { name: "g", lastId: id(0n), entriesRead: 0, pending: [], consumers: [{ name: "c", seenAtMs: 9, activeAtMs: 4 }] },
  ],
});

describe("versions", () => {
  test.for([10, 11, 12, 80])("%i holds every type", async (version) => {
    const bytes = await written(records, { version });
    const withoutActivity = (meanings) =>
      JSON.stringify(meanings, (name, value) =>
        name === "activeAtMs" ? undefined : typeof value === "bigint" ? `${value}` : value,
      );
    expect((await recordsOf(bytes))[0]).toEqual({
      kind: "header",
      flavor: version === 80 ? "valkey" : "redis",
      version,
    });
    expect(withoutActivity(await meaningsOf(bytes, { strict: true }))).toBe(
      withoutActivity(await meaningsOf(fixture("packed.rdb"))),
    );
  });

  test.for([12, 80])("%i holds field deadlines, in one piece or several", async (version) => {
    const inPieces = fields
      .toReversed()
      .map((field, i) => ({ ...hash, items: [field], hasFieldDeadlines: true, isFirst: i === 0, isLast: i === 2 }));
    expect(await keysOf(await written([hash], { version }))).toMatchObject([{ items: fields }]);
    expect(await keysOf(await written(inPieces, { version }))).toMatchObject([{ items: fields.toReversed() }]);
  });

  test("each tells what it cannot hold, and writes the rest", async () => {
    const lossesByVersion = {};
    for (const version of WRITABLE_VERSIONS) {
      const lost = [];
      const bytes = await written([...records, hash, activeStream], {
        version,
        onLoss: ({ key, what }) => lost.push(key ?? what),
      });
      expect(await keysOf(bytes, { strict: true })).toHaveLength(19);
      lossesByVersion[version] = lost;
    }
    expect(lossesByVersion).toEqual({
      9: ["a function library", "events", "h", "s"],
      10: ["h", "s"],
      11: ["h"],
      12: [],
      13: [],
      14: [],
      80: [],
    });
    const events = records.find(({ key }) => key === "events");
    expect([records[1], events, activeStream, hash].map(lowestVersionFor)).toEqual([9, 10, 11, 12]);
  });

  test("a loss that nobody listens for is an error", async () => {
    await expect(written([hash], { version: 11 })).rejects.toMatchObject({
      code: "RDB_VERSION_TOO_OLD",
      message: 'RDB version 11 cannot hold hash field deadlines (key "h" in db 0). Write version 12.',
    });
  });
});

describe("a collection too large to hold", () => {
  const items = new Array(20).fill("x".repeat(150_000));
  const piece = (i) => keyPiece("large", { type: "list", items, isFirst: i === 0, isLast: i === 4 });
  const small = keyPiece("small", { type: "string", value: "v" });

  async function writerWithOpenKey() {
    const dir = tempDir();
    for (const name of ["TMPDIR", "TEMP"]) vi.stubEnv(name, dir); // Windows reads the second.
    const { sink, bytes } = collector();
    const writer = new RdbWriter(sink, { version: 9 });
    await writer.write([0, 1, 2, 3].map(piece));
    vi.unstubAllEnvs();
    expect(readdirSync(dir)).toHaveLength(1);
    return { writer, bytes, dir };
  }

  test("goes through a temporary file, which is then removed", async () => {
    const { writer, bytes, dir } = await writerWithOpenKey();
    await writer.write([piece(4), small]);
    await writer.end();
    const lengths = [];
    await parseRdb(
      [bytes()],
      { item: (item) => lengths.push(item.length), string: () => lengths.push(1) },
      { file: "x" },
    );
    expect(lengths).toEqual([...new Array(100).fill(150_000), 1]);
    expect(readdirSync(dir)).toEqual([]);
  });

  test("can be abandoned", async () => {
    const { writer, bytes, dir } = await writerWithOpenKey();
    writer.abandonKey();
    await writer.write([small]);
    await writer.end();
    expect(await keysOf(bytes())).toMatchObject([small]);
    expect(readdirSync(dir)).toEqual([]);
  });
});

describe.skipIf(noRedis)("a real Redis", () => {
  test("loads what we write from its own file, with the same contents", async () => {
    const [ours, theirs] = await Promise.all([
      redisOn(await written(records, { version: 10 })),
      redisOn(fixture("packed.rdb")),
    ]);
    expect(Object.keys(await expectSameContents(ours, theirs))).toHaveLength(18);
  });

  test("loads a version 9 stream with extreme ids and elements at each size boundary", async () => {
    const max = 2n ** 64n - 1n;
    const sizes = [0, 63, 64, 126, 4095, 4096, 16377, 16378, 16379];
    const items = [
      { id: id(0n, max), fields: ["a", "1"] },
      { id: id(1n), fields: ["a", "2", "a", "3"] },
      { id: id(2n ** 63n + 5n), fields: ["a", "-0"] },
      ...sizes.map((size, i) => ({ id: id(max, BigInt(i)), fields: ["b", "v".repeat(size)] })),
    ];
    const redis = await redisOn(await written([keyPiece("s", { type: "stream", items })], { version: 9 }));
    const expected = items.map((entry) => [formatStreamId(entry.id), entry.fields]);
    expect(await redis.call("XRANGE", "s", "-", "+")).toEqual(expected);
    expect(await redis.call("XREVRANGE", "s", "+", "-")).toEqual(expected.toReversed());
  });

  test("restores each key from a payload made of its pieces", async () => {
    const [ours, theirs] = await Promise.all([startRedis(), redisOn(fixture("packed.rdb"))]);
    await theirs.call("FUNCTION", "FLUSH");
    for (const each of records.filter(({ kind }) => kind === "key")) {
      await ours.call("SELECT", each.db);
      await ours.call(
        "RESTORE",
        each.key,
        each.expiresAtMs ?? 0,
        dumpPayloadOf([each], 10).toString("latin1"),
        "ABSTTL",
      );
    }
    await expectSameContents(ours, theirs);
  });
});
