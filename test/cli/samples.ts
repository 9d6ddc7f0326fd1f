/** Small inputs for the command's tests, and ways to read results without starting a process. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeAll } from "../../src/cli/formats/content.js";
import { writeDataFile } from "../../src/cli/formats/data-file.js";
import { readJsonLines } from "../../src/cli/formats/json-lines-reader.js";
import { JsonLinesWriter } from "../../src/cli/formats/json-lines-writer.js";
import { readContents } from "../../src/cli/input/contents.js";
import { withSource } from "../../src/cli/input/source.js";
import { Output } from "../../src/cli/io/output.js";
import { lowestVersionFor, newerOf } from "../../src/rdb/codec/versions.js";
import { written } from "../rdb/support.js";
import { tempDir } from "../support/environment.js";

export const T0 = Date.parse("2020-03-01T03:00:00Z");
export const FAR = Date.parse("2100-01-01T00:00:00Z");

export const stringKey = (key, value = "v", more = {}) => ({ db: 0, key, type: "string", ...more, value });

/** One key of each type, with bytes that are not text. */
export const EVERY_TYPE = [
  stringKey("plain", "héllo", { expiresAtMs: FAR }),
  stringKey({ base64: "/wAK" }, { base64: "gID/" }),
  { db: 0, key: "list", type: "list", value: ["a", "", "a", "12"] },
  { db: 0, key: "set", type: "set", value: ["x"] },
  { db: 3, key: "hash", type: "hash", value: [["name", "Ada"]] },
  {
    db: 3,
    key: "zset",
    type: "zset",
    value: [
      ["low", "-inf"],
      ["mid", 0.1],
      ["high", "inf"],
    ],
  },
];

export const jsonLinesOf = (keys) => keys.map((key) => `${JSON.stringify(key)}\n`).join("");
export const parseLines = (text) => text.split("\n").filter(Boolean).map(JSON.parse);
export const sorted = (keys) =>
  keys.toSorted((a, b) => (JSON.stringify([a.db, a.key]) < JSON.stringify([b.db, b.key]) ? -1 : 1));

/** An AOF's bytes. Each entry is an annotation, a command's words in one string, or its arguments. */
export function aofOf(...entries) {
  const text = entries.map((entry) => {
    if (entry[0] === "#") return `${entry}\r\n`;
    const args = Array.isArray(entry) ? entry : entry.split(" ");
    return `*${args.length}\r\n${args.map((arg) => `$${arg.length}\r\n${arg}\r\n`).join("")}`;
  });
  return Buffer.from(text.join(""), "latin1");
}

export const stamp = (secondsAfterT0) => `#TS:${T0 / 1000 + secondsAfterT0}`;

async function collect(write) {
  const chunks = [];
  const output = new Output((bytes) => chunks.push(Buffer.from(bytes)));
  await write(output);
  output.flush();
  return Buffer.concat(chunks);
}

/** An RDB of keys in the form that `dump` prints, written at T0. */
export async function rdbOf(keys, aux = {}) {
  const records = Object.entries({ ctime: `${T0 / 1000}`, ...aux }).map(([name, value]) => ({
    kind: "aux",
    name,
    value,
  }));
  for await (const batch of readJsonLines([Buffer.from(jsonLinesOf(keys))], "keys")) records.push(...batch);
  return written(records, { version: records.map(lowestVersionFor).reduce(newerOf) });
}

export function fileOf(name, contents, dir = tempDir()) {
  writeFileSync(join(dir, name), contents);
  return join(dir, name);
}

/** A data directory with a multi-part log. */
export function dataDirOf(base, ...incrs) {
  const dir = tempDir();
  const folder = join(dir, "appendonlydir");
  mkdirSync(folder);
  const lines = [base, ...incrs].map((contents, seq) => {
    const name = seq === 0 ? "appendonly.aof.1.base.rdb" : `appendonly.aof.${seq}.incr.aof`;
    fileOf(name, contents, folder);
    return `file ${name} seq ${seq || 1} type ${seq === 0 ? "b" : "i"}\n`;
  });
  fileOf("appendonly.aof.manifest", lines.join(""), folder);
  return dir;
}

export const convertedTo = (kind, path, options = {}) =>
  withSource(path, (source) =>
    collect((output) => writeDataFile(readContents(source, options), output, kind, options)),
  );

/** What `ebbdb dump` would print, parsed and sorted. */
export async function keysIn(path, options) {
  const write = (source, output) => writeAll(readContents(source, options), new JsonLinesWriter(output, false));
  const text = await withSource(path, (source) => collect((output) => write(source, output)));
  return sorted(parseLines(text.toString()));
}

export const valuesIn = async (path, options) =>
  Object.fromEntries(
    (await keysIn(path, options)).map(({ db, key, value }) => [db === 0 ? key : `${db}/${key}`, value]),
  );

export function overwritten(bytes, offset, text) {
  const copy = Buffer.from(bytes);
  copy.write(text, offset, "latin1");
  return copy;
}

export const library = (body = "return 1") => ({
  type: "function",
  value: `#!lua name=lib\nredis.register_function('f', function() ${body} end)`,
});

/** An RDB of records that are spelt out byte by byte, with no checksum. */
export const rawRdb = (records, magic = "REDIS0009") =>
  Buffer.from(`${magic}${records}\xff${"\0".repeat(8)}`, "latin1");

/** A short string in such a record. */
export const raw = (text) => String.fromCharCode(text.length) + text;
