import { expect, test } from "vitest";
import { toByteString } from "../../src/base/bytes.js";
import { readLines, textFileLines, trimBlanks } from "../../src/base/text-file.js";
import { splitWords } from "../../src/resp/split-words.js";

const LINES = ["first", "", "voilà 😀", "last"];
const utf16 = (text) => Buffer.from(text, "utf16le");
const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (char) => char.codePointAt(0)).buffer);
const ENCODINGS = {
  "UTF-8": (text) => Buffer.from(text),
  "marked UTF-8": (text) => Buffer.from(`\ufeff${text}`),
  "UTF-16LE": (text) => utf16(`\ufeff${text}`),
  "UTF-16BE": (text) => utf16(`\ufeff${text}`).swap16(),
};

async function linesOf(chunks) {
  const all = [];
  for await (const { lines } of readLines(chunks, "keys.txt", 100)) all.push(...lines);
  return all;
}

test.each(Object.keys(ENCODINGS))("%s reads the same with any line ending, cut anywhere", async (encoding) => {
  for (const ending of ["\n", "\r\n", "\r", "\r\r\n"]) {
    for (const last of ["", ending]) {
      const bytes = ENCODINGS[encoding](LINES.join(ending) + last);
      const byteByByte = [bytes.subarray(0, 2), ...[...bytes.subarray(2)].map((byte) => Uint8Array.of(byte))];
      expect(textFileLines(bytes)).toEqual(LINES.map(toByteString));
      expect(await linesOf(byteByByte)).toEqual(LINES.map(toByteString));
    }
  }
});

test.each([utf16("key\n"), utf16("key\n").swap16(), utf32("\ufeffkey\n"), utf32("\ufeffkey\n").swap32()])(
  "other wide encodings are refused with the cause",
  (bytes) => expect(linesOf([bytes])).rejects.toThrow("keys.txt: it seems to be UTF-32, or UTF-16 with no byte-order"),
);

test("bytes that are not UTF-8 pass through, and an empty file has no lines", () => {
  expect(textFileLines(Buffer.from("caf\xe9\n", "latin1"))).toEqual(["caf\xe9"]);
  expect(textFileLines(Buffer.from("\ufeff"))).toEqual([]);
  expect(trimBlanks(toByteString(" \tvoilà "))).toBe(toByteString("voilà"));
});

test("a line without end is refused by its number", async () => {
  const read = async () => {
    for await (const batch of readLines([Buffer.from("a\nb\n"), Buffer.alloc(200, "x")], "keys.txt", 100)) {
      expect(batch).toEqual({ firstLineNumber: 1, lines: ["a", "b"] });
    }
  };
  await expect(read()).rejects.toThrow("keys.txt, line 3: longer than 100 bytes");
});

test.each([
  ["  set\tk  v ", ["set", "k", "v"]],
  ["", []],
  ['save ""', ["save", ""]],
  [String.raw`"a b\n\x41\xZ\"\\"`, ['a b\nAxZ"\\']],
  [String.raw`'it\'s \n'`, [String.raw`it's \n`]],
  ['pre"fix ed" next', ["prefix ed", "next"]],
  ["a\xa0b", ["a\xa0b"]],
  ['"open', undefined],
  ["'open", undefined],
  ['"closed"x', undefined],
  ['"ends in \\', undefined],
])("splitWords(%j)", (line, words) => {
  expect(splitWords(line)).toEqual(words);
});
