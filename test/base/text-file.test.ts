import { expect, test } from "vitest";
import { toByteString } from "../../src/base/bytes.js";
import { LineDecoder, readLines, textFileLines, trimBlanks } from "../../src/base/text-file.js";
import { splitWords } from "../../src/resp/split-words.js";

const LINES = ["first", "", "voilà 😀", "last"];
const utf16 = (text) => Buffer.from(text, "utf16le");
const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (char) => char.codePointAt(0)).buffer);
const ENCODINGS = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-16LE": utf16,
  "UTF-16BE": (text) => utf16(text).swap16(),
  "UTF-32LE": utf32,
  "UTF-32BE": (text) => utf32(text).swap32(),
};

test.each(Object.keys(ENCODINGS))("%s reads the same with any mark and line ending, cut anywhere", (encoding) => {
  for (const mark of ["", "\ufeff"]) {
    for (const ending of ["\n", "\r\n", "\r", "\r\r\n"]) {
      for (const last of ["", ending]) {
        const bytes = ENCODINGS[encoding](mark + LINES.join(ending) + last);
        const decoder = new LineDecoder();
        const byteByByte = [...bytes].flatMap((byte) => decoder.push(Uint8Array.of(byte)));
        expect(textFileLines(bytes)).toEqual(LINES.map(toByteString));
        expect([...byteByByte, ...decoder.push(new Uint8Array(0), true)]).toEqual(LINES.map(toByteString));
      }
    }
  }
});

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
