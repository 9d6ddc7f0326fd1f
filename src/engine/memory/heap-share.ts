/** A file of its own, so that a program with no server and no scripts need not load `node:v8`. */
import { getHeapStatistics } from "node:v8";

/** What requests, and separately one reply, may take of the heap. The rest is the application's. */
export const HEAP_SHARE_BYTES = Math.floor(getHeapStatistics().heap_size_limit / 4);

export const usedHeapBytes = (): number => getHeapStatistics().used_heap_size;
