/** A file of one key a line. Only which requests are for the same key matters, so each key becomes a number. */
import type { ByteString } from "../../base/bytes.js";
import { UsageError } from "../../base/errors.js";
import { readLines, trimBlanks } from "../../base/text-file.js";
import { InputFile } from "../input/input-file.js";
import { formatCount } from "../text/units.js";

export interface Trace {
  readonly name: string;
  /** Each request's key, numbered from 0 in order of first appearance. */
  readonly requests: Int32Array;
  readonly keyCount: number;
}

const MAX_LINE_BYTES = 1024 * 1024;
/** The most that a Map holds. */
const MAX_KEYS = 2 ** 24;
const MAX_REQUESTS = 2 ** 28;

export async function readTrace(path: string): Promise<Trace> {
  const input = await InputFile.open(path);
  const numbers = new Map<ByteString, number>();
  let requests = new Int32Array(1024);
  let count = 0;
  const add = (key: ByteString, lineNumber: number): void => {
    if (key.includes("\0"))
      throw new UsageError(`${input.name}, line ${lineNumber}: not text. A trace has one key a line.`);
    if (count === MAX_REQUESTS || numbers.size === MAX_KEYS) {
      const limits = `${formatCount(MAX_REQUESTS)} requests and ${formatCount(MAX_KEYS - 1)} different keys`;
      throw new UsageError(`${input.name}, line ${lineNumber}: a trace may have ${limits}. Use a part of it.`);
    }
    if (count === requests.length) {
      const larger = new Int32Array(count * 2);
      larger.set(requests);
      requests = larger;
    }
    const known = numbers.get(key);
    requests[count++] = known ?? numbers.size;
    if (known === undefined) numbers.set(key, numbers.size);
  };
  try {
    for await (const { firstLineNumber, lines } of readLines(input.chunks(), input.name, MAX_LINE_BYTES)) {
      lines.map(trimBlanks).forEach((key, index) => {
        if (key !== "") add(key, firstLineNumber + index);
      });
    }
  } finally {
    await input.close();
  }
  if (count === 0) throw new UsageError(`${input.name} has no keys. A trace has one key a line.`);
  return { name: input.name, requests: requests.subarray(0, count), keyCount: numbers.size };
}
