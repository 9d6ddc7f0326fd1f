import type { ByteString } from "../../../base/bytes.js";
import type { NameBound, Run } from "./run.js";

/**
 * A sequence of records, small or large, with a position in it. `seek`, `search` and `find` set the position;
 * `run` reads the record there; a write acts there, and leaves the position undefined.
 */
export interface Records {
  readonly run: Run;
  readonly size: number;
  /** How many records lie before the position. */
  readonly rank: number;
  /** `rank` may be `size`, to add at the end. */
  seek(rank: number): Run;
  /** For records sorted by key and then name: goes to these, or to where they belong. Returns whether they are there. */
  search(key: number, name: NameBound): boolean;
  /** For records with unique names: goes to the name, or to where `add` must put it. Returns whether it is there. */
  find(name: ByteString): boolean;
  /** Adds the name that `find` has just missed. */
  add(name: ByteString, value: ByteString): void;
  insert(key: number, name: ByteString, value: ByteString): void;
  replaceValue(value: ByteString): void;
  remove(count: number): void;
}
