import type { ByteString } from "../../../base/bytes.js";
import { type NameBound, Run, type RunHome, type SortKey } from "./run.js";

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

/** Records that hold blocks of their own. The methods are those of a StoredObject. */
export interface OwnedRecords extends Records {
  sizeBytes(): number;
  clone(): OwnedRecords;
  release(): void;
}

/** Records that are a single run, wherever that lies. */
export abstract class RunRecords implements Records, RunHome {
  readonly run: Run;

  constructor(sortKey: SortKey) {
    this.run = new Run(sortKey, this);
  }

  abstract resize(at: number, removeBytes: number, insertBytes: number): void;

  get size(): number {
    return this.run.count;
  }

  get rank(): number {
    return this.run.index;
  }

  seek(rank: number): Run {
    this.run.moveTo(rank);
    return this.run;
  }

  search(key: number, name: NameBound): boolean {
    return this.run.search(key, name);
  }

  find(name: ByteString): boolean {
    return this.run.find(name);
  }

  add(name: ByteString, value: ByteString): void {
    this.run.insert(0, name, value);
  }

  insert(key: number, name: ByteString, value: ByteString): void {
    this.run.insert(key, name, value);
  }

  replaceValue(value: ByteString): void {
    this.run.replaceValue(value);
  }

  remove(count: number): void {
    this.run.remove(count);
  }
}
