import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatManifest, parseManifest } from "../../src/aof/manifest.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";

const parse = (text) => parseManifest(Buffer.from(text, "latin1"), "manifest");
const LINE = "file a seq 1 type i\n";

const ACCEPTED = [
  LINE,
  `# a comment\n${LINE}`,
  "file a seq 1 type i\r\n",
  "TYPE i Seq 1 file a\n",
  'file "a" seq 1 type i startoffset 7\n',
];

const REFUSED = [
  ["", /no base and no incr/],
  [`${LINE}\n`, /line 2 is blank/],
  [LINE.trim(), /line 1 has no line ending/],
  ["file a seq 0 type i\n", /seq "0"/],
  ["file a seq 1 type x\n", /type "x"/],
  ["file a seq 1 type i more\n", /odd number/],
  ["file a seq 1 kind i\n", /no "type"/],
  ['file "a seq 1 type i\n', /quote/],
  ["file ../a seq 1 type i\n", /plain file name/],
  [LINE + LINE, /line 2.*seq is not above/],
  ["file a seq 1 type b\nfile a seq 2 type b\n", /second base/],
  [`file a seq 1 type i note ${"x".repeat(1024)}\n`, /longer than 1024/],
  [`\xef\xbb\xbf${LINE}`, /byte-order mark/],
  [Buffer.from(`\ufeff${LINE}`, "utf16le").toString("latin1"), /UTF-16/],
  [LINE.replace("\n", "\r"), /end in CR/],
];

test.each(ACCEPTED)("accepts %j", (text) => {
  expect(parse(text)).toEqual({ base: undefined, incrs: [{ name: "a", seq: 1 }], history: [] });
});

test.each(REFUSED)("refuses %j and names the cause", (text, problem) => {
  expect(() => parse(text)).toThrow(
    expect.objectContaining({ code: "CORRUPT_FILE", problem: expect.stringMatching(problem) }),
  );
});

test("any name survives being written and read", () => {
  const incrs = ["with space", 'quo"te', "it's", "line\nbreak", "café"].map((name, i) => ({ name, seq: i + 1 }));
  const manifest = { base: { name: "base.rdb", seq: 2 }, incrs, history: [{ name: "old", seq: 1 }] };
  expect(parseManifest(formatManifest(manifest), "manifest")).toEqual(manifest);
});

test.skipIf(noRedis)("Redis accepts and refuses the same manifests", async () => {
  for (const text of [...ACCEPTED, ...REFUSED.map(([each]) => each)]) {
    const dir = tempDir();
    mkdirSync(join(dir, "appendonlydir"));
    writeFileSync(join(dir, "appendonlydir/a"), "");
    writeFileSync(join(dir, "appendonlydir/appendonly.aof.manifest"), text, "latin1");
    const redis = await startRedis({ dir, appendonly: "yes" }).catch(() => undefined);
    expect(redis !== undefined, JSON.stringify(text)).toBe(ACCEPTED.includes(text));
    await redis?.stop("SIGKILL");
  }
});
