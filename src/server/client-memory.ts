/**
 * What clients keep on the JavaScript heap from one request to the next. The heap is the host's, so all of it together
 * has one limit, and the client that holds most is the one to go.
 */
import type { ByteString } from "../base/bytes.js";
import { HEAP_SHARE_BYTES } from "../engine/memory/heap-share.js";
import { STRING_OVERHEAD_BYTES } from "../engine/memory/reply-budget.js";
import type { Session } from "../engine/session.js";
import type { Activity } from "./activity.js";
import type { Connection } from "./connection.js";

const DESCRIPTIONS = {
  queued: "queued by MULTI",
  subscribed: "of subscriptions",
  watched: "of watched keys",
  awaited: "of keys waited for",
} as const;

export type Holding = keyof typeof DESCRIPTIONS;
const HOLDINGS = Object.keys(DESCRIPTIONS) as Holding[];

export const nothingHeld = (): Record<Holding, number> => ({ queued: 0, subscribed: 0, watched: 0, awaited: 0 });

/** A channel or a key has a Set of those who want it, and places in two tables. */
const NAME_OVERHEAD_BYTES = 512;

export const bytesOfName = (name: ByteString): number => name.length + NAME_OVERHEAD_BYTES;
export const bytesOfNames = (names: readonly ByteString[]): number =>
  names.reduce((sum, name) => sum + bytesOfName(name), 0);
export const bytesOfArgs = (args: readonly ByteString[]): number =>
  args.reduce((sum, arg) => sum + arg.length + STRING_OVERHEAD_BYTES, 0);

export const heldBytesOf = ({ held }: Connection): number => HOLDINGS.reduce((sum, each) => sum + held[each], 0);

export class ClientMemory {
  private totalBytes = 0;

  constructor(
    private readonly connections: ReadonlyMap<Session, Connection>,
    private readonly activity: Activity,
  ) {}

  /** Call it before taking the memory. Returns false if the connection is gone, for this or for any reason. */
  reserve(connection: Connection, holding: Holding, bytes: number): boolean {
    if (connection.isClosing) return false;
    connection.held[holding] += bytes;
    this.totalBytes += bytes;
    // It was within the limit before, and the largest holds at least what was added, so one drop is enough.
    if (this.totalBytes > HEAP_SHARE_BYTES) this.dropLargest();
    return !connection.isClosing;
  }

  release(connection: Connection, holding: Holding, bytes = connection.held[holding]): void {
    connection.held[holding] -= bytes;
    this.totalBytes -= bytes;
  }

  releaseAll(connection: Connection): void {
    for (const holding of HOLDINGS) this.release(connection, holding);
  }

  private dropLargest(): void {
    const largest = [...this.connections.values()].reduce((a, b) => (heldBytesOf(b) > heldBytesOf(a) ? b : a));
    const { held } = largest;
    const parts = HOLDINGS.filter((each) => held[each] > 0).map((each) => `${held[each]} bytes ${DESCRIPTIONS[each]}`);
    this.activity.counters.inputLimitDrops++;
    largest.drop(`${parts.join(", ")}, and all clients together may hold ${HEAP_SHARE_BYTES}`);
  }
}
