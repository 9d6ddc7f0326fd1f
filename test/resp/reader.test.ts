import { expect, test } from "vitest";
import { RespReader } from "../../src/resp/reader.js";

function itemsOf(text, limits) {
  const reader = new RespReader(limits);
  const items = [];
  for (const byte of Buffer.from(text, "latin1")) {
    reader.push(Uint8Array.of(byte));
    for (let item = reader.next(); item; item = reader.next()) items.push([item, reader.offsetBytes, ...reader.args()]);
  }
  return items;
}

test("reads commands, empty commands and lines, a byte at a time", () => {
  expect(itemsOf("*2\r\n$0\r\n\r\n$3\r\n\r\n\xff\r\n*0\r\n*-1\r\nPING x\r\n\n")).toEqual([
    ["command", 0, "", "\r\n\xff"],
    ["command", 19],
    ["command", 23],
    ["line", 28, "PING x"],
    ["line", 36, ""],
  ]);
});

test.each([
  ["*x", "invalid multibulk length"],
  ["*01\r\n", "invalid multibulk length"],
  ["*3\r\n", "invalid multibulk length"],
  ["*1\r\n:", "expected '$', got ':'"],
  ["*1\r\n\x1b", "expected '$', got '\\x1b'"],
  ["*1\r\n$-", "invalid bulk length"],
  ["*1\r\n$11\r\n", "invalid bulk length"],
  ["*1\r\n$1\r\nabc", "expected CRLF after a bulk string"],
  ["12345678", "too big inline request"],
])("refuses %j as soon as it can tell", (text, message) => {
  expect(() => itemsOf(text, { maxArgs: 2, maxBulkBytes: 10, maxLineBytes: 8 })).toThrow(message);
});

test("holds only what has arrived, and moves a long command a bounded number of times", () => {
  const reader = new RespReader();
  reader.push(Buffer.from("*2000000000\r\n$500000000\r\n"));
  const chunk = Buffer.alloc(1000);
  const buffers = new Set();
  for (let i = 0; i < 10_000; i++) {
    expect(reader.next()).toBeUndefined();
    reader.push(chunk);
    buffers.add(reader.bytes);
  }
  expect(reader.bytes.length).toBeLessThan(2.1 * reader.unreadBytes);
  expect(buffers.size).toBeLessThan(20);
});
