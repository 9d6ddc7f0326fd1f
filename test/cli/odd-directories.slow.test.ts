import { readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { open } from "../../src/entries/index.js";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import {
  aofOf,
  dataDirOf,
  fileOf,
  jsonLinesOf,
  overwritten,
  rawRdb,
  rdbOf,
  stamp,
  stringKey,
  T0,
  valuesIn,
} from "./samples.js";

const soundDir = async () => dataDirOf(await rdbOf([stringKey("base")]), aofOf(stamp(1), "SET logged v"));
const notesOf = (path) => JSON.parse(ebbdb(["check", path, "--json"]).out).checked.flatMap(({ notes }) => notes);

test("the litter of editors and archivers changes nothing, and gets no remark", async () => {
  const dir = await soundDir();
  const folder = join(dir, "appendonlydir");
  for (const name of [
    "._appendonly.aof.manifest",
    "appendonly.aof.manifest~",
    "._appendonly.aof.1.incr.aof",
    ".DS_Store",
  ]) {
    fileOf(name, "\0\x05\x16\x07 junk", folder);
  }
  for (const path of [dir, folder]) {
    expect(ebbdb(["dump", path])).toMatchObject({ code: 0, err: "" });
    expect(notesOf(path)).toEqual([]);
  }
  rmSync(join(folder, "appendonly.aof.manifest"));
  ebbdb(["repair", dir, "-o", join(dir, "out.jsonl")]);
  expect(await valuesIn(join(dir, "out.jsonl"))).toEqual({ base: "v", logged: "v" });
});

test("files under configured names are found", async () => {
  const dir = tempDir();
  const cache = await open({ dir, appenddirname: "history", appendfilename: "shop.aof", dbfilename: "shop.rdb" });
  await cache.save();
  cache.set("later", "v");
  await cache.close();
  expect(ebbdb(["dump", dir])).toMatchObject({ out: jsonLinesOf([stringKey("later")]), err: "" });
  expect(ebbdb(["check", dir]).out).toMatch(/history: OK.*shop.rdb: OK/s);
});

test("every account names a file that the manifest does not list, once", async () => {
  const dir = await soundDir();
  fileOf("appendonly.aof.2.incr.aof", aofOf("SET unlisted v"), join(dir, "appendonlydir"));
  for (const args of [["dump"], ["log"], ["replay"], ["check"], ["repair", "--dry-run"]]) {
    const { out, err } = ebbdb([...args, dir]);
    expect((out + err).match(/passe[ds] over \S+2.incr.aof/g), args[0]).toHaveLength(1);
  }
  expect(notesOf(dir)).toEqual([expect.stringMatching(/2.incr.aof/)]);
  expect(JSON.parse(ebbdb(["inspect", dir, "--json"]).out).passedOver).toMatchObject([
    { file: expect.stringMatching(/2.incr.aof/) },
  ]);
  expect(ebbdb(["report", dir, "-o", "-"]).out).toMatch(/class="alarm">[^<]*2.incr.aof/);
  expect(ebbdb(["repair", dir, "--dry-run"]).out).toMatch(/without its manifest/);
  rmSync(join(dir, "appendonlydir/appendonly.aof.manifest"));
  expect(ebbdb(["repair", dir, "-o", "-", "--format", "jsonl"]).out).toContain("unlisted");
});

test("a newer dump of Redis's beside a log is named by check, and can be read once it is set aside", async () => {
  const dir = await soundDir();
  fileOf("dump.rdb", await rdbOf([stringKey("dumped")], { ctime: `${T0 / 1000 + 9000}` }), dir);
  expect(notesOf(dir)).toEqual([expect.stringMatching(/passes over/)]);
  const cache = await open({ dir, onWarning: () => {} });
  await cache.flush();
  await cache.close();
  const setAside = readdirSync(dir).filter((name) => name.includes("set-aside"));
  const held = await Promise.all([dir, ...setAside.map((name) => join(dir, name))].map((path) => valuesIn(path)));
  expect(Object.assign({}, ...held)).toEqual({ base: "v", logged: "v", dumped: "v" });
});

test("a log's folder that was set aside is a PATH", async () => {
  const dir = await soundDir();
  renameSync(join(dir, "appendonlydir"), join(dir, "appendonlydir.set-aside-1"));
  expect(await valuesIn(join(dir, "appendonlydir.set-aside-1"))).toEqual({ base: "v", logged: "v" });
});

test("an empty dump beside a log is mentioned, and stops only check", async () => {
  const dir = await soundDir();
  fileOf("dump.rdb", "", dir);
  expect(ebbdb(["dump", dir])).toMatchObject({
    code: 0,
    out: expect.stringMatching(/logged/),
    err: expect.stringMatching(/dump.rdb/),
  });
  expect(ebbdb(["check", dir]).code).toBe(1);
});

test("a directory's dump is repaired, or read by best effort, as the file itself would be", async () => {
  const dir = tempDir();
  const keys = ["key:1", "key:2", "key:3"].map((key) => stringKey(key));
  fileOf("dump.rdb", overwritten(await rdbOf(keys), 0, "????"), dir);
  expect(ebbdb(["repair", dir, "--dry-run"])).toMatchObject({
    code: 1,
    out: expect.stringMatching(/Would keep 3 keys/),
  });
  fileOf("dump.rdb", rawRdb("\0\x01k\x01v", "REDIS0042"), dir);
  expect(ebbdb(["dump", dir, "--best-effort"]).out).toBe(jsonLinesOf([stringKey("k")]));
  const log = dataDirOf(rawRdb("\0\x01k\x01v", "REDIS0042"), aofOf("APPEND k 2"));
  fileOf("dump.rdb", rawRdb("", "REDIS0042"), log);
  expect(ebbdb(["dump", log, "--best-effort"]).out).toBe(jsonLinesOf([stringKey("k", "v2")]));
});
