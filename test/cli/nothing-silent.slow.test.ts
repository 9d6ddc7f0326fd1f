/** No subcommand drops, invents or moves data without saying so. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import {
  aofOf,
  FAR,
  fileOf,
  jsonLinesOf,
  library,
  parseLines,
  raw,
  rawRdb,
  rdbOf,
  stringKey,
  T0,
  valuesIn,
} from "./samples.js";

const toJsonLines = (path, ...flags) => ebbdb(["convert", path, "-", "--format", "jsonl", ...flags]);
const MODULE_ID = "\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00";
const WITH_MODULES = rawRdb(
  `\xf7${MODULE_ID}\x02\x01\0\x07${raw("vectors")}${MODULE_ID}\x05\x01x\0\0${raw("k")}${raw("v")}`,
);

test("a second RDB in one file is refused, and other bytes after the end are mentioned", async () => {
  const first = await rdbOf([stringKey("first")]);
  const joined = fileOf("a.rdb", Buffer.concat([first, await rdbOf([stringKey("second")])]));
  for (const args of [["dump"], ["inspect"], ["diff", joined]]) {
    expect(ebbdb([...args, joined])).toMatchObject({
      code: 2,
      err: expect.stringContaining(`tail -c +${first.length + 1}`),
    });
  }
  expect(ebbdb(["check", joined])).toMatchObject({ code: 0, out: expect.stringMatching(/Redis ignores.*second RDB/) });
  expect(ebbdb(["repair", joined, "--dry-run"])).toMatchObject({
    code: 1,
    out: expect.stringMatching(/Lost.*second RDB/),
  });
  const padded = fileOf("a.rdb", Buffer.concat([first, Buffer.alloc(5)]));
  expect(toJsonLines(padded)).toMatchObject({ code: 0, err: expect.stringMatching(/ignored the 5 bytes/) });
});

test("a choice of keys says that it left a library out, or keeps it on request", () => {
  const path = fileOf("a.jsonl", jsonLinesOf([library(), stringKey("k")]));
  expect(toJsonLines(path, "--db", 0).err).toMatch(/left out a function library.*--keep-functions/);
  expect(toJsonLines(path, "--db", 0, "--keep-functions")).toMatchObject({ out: readFileSync(path, "utf8"), err: "" });
  expect(ebbdb(["dump", path]).err).toMatch(/left out a function library/);
  expect(ebbdb(["dump", path, "--match", "k,j"]).err).toMatch(/no key .* matches/);
});

test("KeyDB's member deadlines stay with their own key, or their loss is named", () => {
  const hash = (key, deadlineMs) =>
    `\x04${raw(key)}\x01${raw("f")}${raw("v")}` +
    (deadlineMs
      ? `\xfa${raw("keydb-subexpire-key")}${raw("f")}\xfa${raw("keydb-subexpire-when")}${raw(`${deadlineMs}`)}`
      : "");
  const path = fileOf("a.rdb", rawRdb(hash("kept") + hash("timed", FAR)));
  const copy = (...flags) => ebbdb(["convert", path, "-", "--format", "rdb", ...flags]).out;
  expect(copy("--match", "kept")).not.toContain("keydb");
  expect(copy("--strip-deadlines")).not.toContain("keydb");
  expect(copy("--match", "timed", "--shift-deadlines", "1s")).toContain(`${FAR + 1000}`);
  expect(toJsonLines(path)).toMatchObject({ code: 2, err: expect.stringMatching(/KeyDB's .* in 1 key: timed/) });
  const rival = fileOf("b.jsonl", jsonLinesOf([stringKey("timed")]));
  expect(ebbdb(["merge", rival, path, "--on-conflict", "first", "-o", "-", "--format", "rdb"]).out).not.toContain(
    "keydb",
  );
});

test("modules are named, and can be left out", async () => {
  const path = fileOf("a.rdb", WITH_MODULES);
  expect(ebbdb(["inspect", path]).out).toMatch(/Modules +vectorset \(1 key, its own metadata\)/);
  expect(ebbdb(["convert", path, `${path}.1.rdb`]).err).toMatch(/modules \(vectorset\).*--strip-modules/);
  const { out, err } = ebbdb(["convert", path, `${path}.2.rdb`, "--strip-modules"]);
  expect(out).toMatch(/^Wrote 1 key/);
  expect(err).toMatch(/^ebbdb: left out the metadata of the module vectorset; .* in 1 key: vectors.\n$/);
  expect(await valuesIn(`${path}.2.rdb`)).toEqual({ k: "v" });
});

test("commands for a live server leave out what would only delete its keys", () => {
  const keys = [
    stringKey("old", "v", { expiresAtMs: T0 }),
    { key: "fields", type: "hash", value: [["f", "v", T0]] },
    stringKey("live", "v", { db: 20 }),
  ];
  const { bytes, err } = ebbdb(["dump", "-", "--format", "resp", "--as-of", T0 - 1], { input: jsonLinesOf(keys) });
  expect(bytes).toEqual(aofOf("SELECT 20", "SET live v"));
  expect(err).toMatch(/uses database 20.*left out 2 expired keys/s);
});

test("log finds commands by a list or a subcommand, and says when a filter finds nothing", () => {
  const path = fileOf("a.aof", aofOf("SET a 1", "FLUSHDB", "XGROUP DESTROY s g", "XGROUP SETID s g 0"));
  const log = (...flags) => ebbdb(["log", path, "--json", ...flags]);
  const found = log("--command", "flushall, flushdb,xgroup|destroy");
  expect([parseLines(found.out).map(({ commandNumber }) => commandNumber), found.err]).toEqual([[2, 3], ""]);
  expect(log("--command", "set,flushal").err).toMatch(/FLUSHAL is not a command/);
  expect(log("--key", "b", "--command", "set").err).toMatch(/none of the 4 commands/);
  expect(log("--since", 20, "--until", 10).code).toBe(2);
});

test("a newer version is refused, or with --best-effort read as far as it is recognised", () => {
  const keys = (...names) => names.map((name) => `\0${raw(name)}${raw("v")}`).join("");
  const bytes = rawRdb(`${keys("one", "two")}\x3c${raw("new")}\xee\xee${keys("three", "four")}`, "REDIS0042");
  const path = fileOf("a.rdb", bytes);
  for (const name of ["dump", "check", "inspect", "replay"]) {
    expect(ebbdb([name, path]), name).toMatchObject({ code: 2, err: expect.stringMatching(/--best-effort/) });
  }
  const { code, out, err } = ebbdb(["dump", path, "--best-effort"]);
  expect([code, parseLines(out).map(({ key }) => key)]).toEqual([0, ["one", "two", "three", "four"]]);
  expect(err).toMatch(/version 42, which is newer.*passed over bytes 23 to 30/s);
  expect(ebbdb(["inspect", path, "--best-effort"]).out).toMatch(/version 42.*Keys +4\n/s);
  expect(ebbdb(["check", path, "--best-effort"]).out).toMatch(/4 keys.*not checked/s);
  expect(ebbdb(["repair", path, "--best-effort", "--dry-run"]).out).toMatch(/Would keep 4 keys/);
  const badSum = ebbdb(["dump", "-", "--best-effort"], { input: rawRdb(keys("one"), "REDIS0042").fill(7, 17) });
  expect([parseLines(badSum.out).length, badSum.err]).toEqual([1, expect.stringMatching(/checksum does not match/)]);
  const log = fileOf("a.aof", Buffer.concat([bytes, aofOf("DEL one")]));
  expect(ebbdb(["replay", log, "--best-effort"]).out).toMatch(/Result +3 keys/);
  expect(ebbdb(["dump", "-", "--best-effort"], { input: bytes.subarray(0, 20) }).code).toBe(1);
});
