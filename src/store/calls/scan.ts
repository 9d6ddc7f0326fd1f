import { type ByteString, toName } from "../../base/bytes.js";
import type { Args } from "../../engine/command-table.js";
import { type Argument, checkOptions, type Key, toArgument } from "./arguments.js";

export interface ScanOptions {
  /** A glob pattern. Default: every key. */
  match?: Key;
  /** Only keys of this type. Default: every type. */
  type?: "string" | "list" | "set" | "zset" | "hash" | "stream";
  /** About how many keys to look at in one step. Default 1000. */
  count?: number;
}

type Page = readonly ByteString[];
type ScanReply = [cursor: string, keys: Page];

export function scanCommand(cursor: string, options: ScanOptions): Argument[] {
  checkOptions(options, ["match", "type", "count"]);
  const { match, type, count = 1000 } = options;
  const args: Argument[] = ["SCAN", cursor, "COUNT", count];
  if (match !== undefined) args.push("MATCH", match);
  if (type !== undefined) args.push("TYPE", type);
  return args;
}

export function* pagesOf(send: (args: Args) => unknown, options: ScanOptions): Generator<Page, void> {
  let cursor = "0";
  do {
    const [next, keys] = send(scanCommand(cursor, options).map(toArgument)) as ScanReply;
    yield keys;
    cursor = next;
  } while (cursor !== "0");
}

export async function* asyncPagesOf(send: (args: Args) => unknown, options: ScanOptions): AsyncGenerator<Page, void> {
  let cursor = "0";
  do {
    const [next, keys] = (await send(scanCommand(cursor, options).map(toArgument))) as ScanReply;
    yield keys;
    cursor = next;
  } while (cursor !== "0");
}

export function* keysOf(pages: Iterable<Page>): Generator<string, void> {
  for (const page of pages) for (const key of page) yield toName(key);
}

export async function* asyncKeysOf(pages: AsyncIterable<Page>): AsyncGenerator<string, void> {
  for await (const page of pages) yield* page.map(toName);
}
