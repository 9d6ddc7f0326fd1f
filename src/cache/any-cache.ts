import type { Mode } from "../store/calls/backend.js";
import type { ScanOptions } from "../store/calls/scan.js";
import type { BaseCache } from "./base-cache.js";

/** Only the public members, so that the type is structural. */
type CommonMethods = Omit<BaseCache<Mode>, "scan" | symbol>;

/** A cache from `open()`, `openShared()` or `connect()`. Code that awaits each call runs on any of them. */
export interface AnyCache extends CommonMethods {
  /** The keys of the database, for `for await`. */
  scan(options?: ScanOptions): Iterable<string> | AsyncIterable<string>;
  [Symbol.asyncDispose](): Promise<void>;
}

export { type ScanOptions, scanCommand } from "../store/calls/scan.js";
export type { CallBufferReply, CallReply } from "./base-cache.js";
