/** Files that real servers wrote, from Redis 2.4 to Valkey 9. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { formatStreamId } from "../../src/base/stream-id.js";
import { describeModuleAux, moduleNameOf } from "../../src/rdb/codec/module-data.js";
import { findSharedData } from "../support/environment.js";
import { keysOf, listingOf, loaded, meaningsOf, recordsOf, saved, sortedListing, written } from "./support.js";

const dir = findSharedData("rdb-samples");
const read = (name) => readFileSync(join(dir, name));
const names = (dir ? readdirSync(dir) : []).filter((name) => name.endsWith(".rdb")).map((name) => name.slice(0, -4));
const having = (suffix) => names.filter((name) => existsSync(join(dir, name + suffix)));
const FUTURE = "librdb_future_v19";
const readable = names.filter((name) => name !== FUTURE);

describe.skipIf(!dir)("the sample files", () => {
  test.for(having(".expected.jsonl"))("%s gives its listing, also after a load and a save", async (name) => {
    const lines = read(`${name}.expected.jsonl`).toString().split("\n").filter(Boolean);
    const expected = sortedListing(lines.map((line) => JSON.parse(line)));
    const bytes = read(`${name}.rdb`);
    expect(await listingOf(bytes, { strict: true })).toEqual(expected);
    expect(await listingOf(await saved((await loaded(bytes)).engine), { strict: true })).toEqual(expected);
  });

  test.for(readable)("%s reads the same a byte at a time, in salvage, and once written again", async (name) => {
    const bytes = read(`${name}.rdb`);
    const records = await recordsOf(bytes);
    expect(await keysOf(bytes, { chunkBytes: bytes.length > 6000 ? 97 : 1 })).toEqual(await keysOf(bytes));
    expect(await recordsOf(bytes, { salvage: true })).toEqual(records);
    const version = Math.max(records[0].version, 9);
    expect(await meaningsOf(await written(records, { version }))).toEqual(await meaningsOf(bytes));
  });

  test.for(having(".peer.json").filter((name) => name.includes("hfe")))(
    "%s keeps its field deadlines",
    async (name) => {
      const [{ hash, expire }] = JSON.parse(read(`${name}.peer.json`));
      const items = Object.entries(hash).map((pair) => (expire[pair[0]] ? [...pair, expire[pair[0]]] : pair));
      const bytes = read(`${name}.rdb`);
      const resaved = await saved((await loaded(bytes)).engine);
      expect(resaved.toString("latin1", 0, 9)).toBe("REDIS0012");
      for (const file of [bytes, resaved]) expect(await meaningsOf(file)).toMatchObject([{ items }]);
    },
  );

  test("a set in a listpack", async () => {
    const [{ key, members }] = JSON.parse(read("set_listpack.peer.json"));
    expect(await keysOf(read("set_listpack.rdb"))).toMatchObject([{ key, encoding: "listpack", items: members }]);
  });

  test("a stream of Redis 7.2", async () => {
    const [peer] = JSON.parse(read("stream_listoacks_3.peer.json"));
    const [{ items, meta, groups }] = await keysOf(read("stream_listoacks_3.rdb"));
    const [{ id, fields }] = peer.entries[0].msgs;
    const [{ name, seenTime, activeTime }] = peer.groups[0].consumers;
    expect([formatStreamId(items[0].id), items[0].fields]).toEqual([id, Object.entries(fields).flat()]);
    expect(meta.entriesAdded).toBe(peer.addedEntriesCount);
    expect(groups[0].entriesRead).toBe(peer.groups[0].entriesRead);
    expect(groups[0].consumers).toEqual([{ name, seenAtMs: seenTime, activeAtMs: activeTime }]);
  });

  test("a module's value and a function library survive a load and a save", async () => {
    const bytes = read("librdb_module.rdb");
    const resaved = await meaningsOf(await saved((await loaded(bytes)).engine));
    expect(resaved).toEqual(await meaningsOf(bytes));
    expect(moduleNameOf(resaved[0].bytes)).toBe("test__rdb");
    const libraries = async (file) => (await recordsOf(file)).filter(({ kind }) => kind === "function");
    const original = await libraries(read("function.rdb"));
    expect(original).toHaveLength(1);
    expect(await libraries(await saved((await loaded(read("function.rdb"))).engine))).toEqual(original);
  });

  test("module metadata keeps its place before or after the keys", async () => {
    const records = await recordsOf(await saved((await loaded(read("librdb_module_aux.rdb"))).engine));
    const order = records.flatMap(({ kind, bytes, key }) =>
      kind === "moduleAux" ? describeModuleAux(bytes) : (key ?? []),
    );
    const moduleName = "test__rdb";
    expect(order).toEqual([{ moduleName, isAfterKeys: false }, "x", { moduleName, isAfterKeys: true }]);
  });

  test("the opcodes of clusters and of Redis Enterprise are passed over", async () => {
    const pairsIn = async (name) => (await keysOf(read(name))).map(({ key, value }) => key + value);
    expect(await pairsIn("librdb_redis_ent_opcode_ram_lru.rdb")).toEqual(["ab", "ef", "cd"]);
    expect(await pairsIn("librdb_cluster_slot_info.rdb")).toHaveLength(1);
  });

  test("version 99 gets a one-line refusal that names the versions we read", async () => {
    await expect(recordsOf(read(`${FUTURE}.rdb`))).rejects.toMatchObject({
      code: "UNSUPPORTED_FILE",
      message: expect.stringContaining("this is RDB version 99. ebbdb reads versions 1 to 17, and Valkey's 80 to 81."),
    });
  });
});
