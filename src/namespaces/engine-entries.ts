/** Entries in an engine of ours: in this process, or in the owner's. Each call is one command, so calls keep their order. */
import { type ByteString, toByteString } from "../base/bytes.js";
import { andThen, type MaybePromise } from "../base/maybe-promise.js";
import type { Args } from "../engine/command-table.js";
import type { Reply } from "../resp/reply.js";
import { type Backend, type Claim, withoutErrors } from "../store/calls/backend.js";
import { type Entries, type Found, foundIn, type NewEntry, type Slot } from "./entries.js";
import { readLocal } from "./entry-commands.js";
import type { Invalidation } from "./invalidations.js";

/** What came of reading a key and claiming it, in one round trip. */
export interface Looked {
  readonly found: Found | undefined;
  /** Undefined where the entry answers, and after a wait for another's load. */
  readonly claim: Claim | undefined;
  readonly moment: number | undefined;
}

const fromReply = (reply: Reply): Found | undefined =>
  Array.isArray(reply) ? foundIn(reply[0] as ByteString, Number(reply[1])) : undefined;

function storeCommand(key: ByteString, { encoded, ttlMs, staleMs, tags }: NewEntry, moment: string): Args {
  const args = ["EBB.STORE", key, encoded.encoding, encoded.bytes, String(ttlMs), String(staleMs), moment];
  for (const tag of tags) args.push(toByteString(tag));
  return args;
}

/** The engine cancels a claim when its key is written, so a slot needs to check nothing. */
export function engineSlot(key: ByteString, claim: Claim, found: Found | undefined): Slot {
  const finish = (args: Args): MaybePromise<boolean> =>
    andThen(claim.finish([args]), (replies) => withoutErrors(replies ?? [])[0] === 1);
  return {
    found,
    fill: (entry, moment) => finish(storeCommand(key, entry, String(moment))),
    empty: () => found && finish(["EBB.DELETE", key]),
    leave() {},
    isCurrent: () => true,
  };
}

export async function lookOrClaim(backend: Backend, key: ByteString, holdMs: number, logMs: number): Promise<Looked> {
  const { reply, claim } = await (backend as Required<Backend>).lookOrClaim(key, holdMs, ["EBB.LOOK", key, `${logMs}`]);
  const [answers, found, moment] = reply as [number, Reply, number?];
  // What was found before a wait is out of date.
  const isCurrent = answers === 1 || claim !== undefined;
  return { found: isCurrent ? fromReply(found) : undefined, claim, moment: moment ?? undefined };
}

export class EngineEntries implements Entries {
  constructor(private readonly backend: Backend) {}

  read(keys: readonly ByteString[]): MaybePromise<(Found | undefined)[]> {
    const db = this.backend.localDatabase;
    if (db !== undefined) return keys.map((key) => readLocal(db, key));
    return andThen(this.backend.send(["EBB.READ", ...keys]), (replies) => (replies as Reply[]).map(fromReply));
  }

  write(key: ByteString, entry: NewEntry): MaybePromise<unknown> {
    return this.backend.send(storeCommand(key, entry, ""));
  }

  remove(key: ByteString): MaybePromise<boolean> {
    return andThen(this.backend.send(["EBB.DELETE", key]), (count) => count === 1);
  }

  clear(prefix: ByteString): MaybePromise<unknown> {
    return this.backend.send(["EBB.CLEAR", prefix]);
  }

  keysFrom(start: ByteString): Iterable<ByteString[]> | AsyncIterable<ByteString[]> {
    const ask = (): MaybePromise<ByteString[]> => this.backend.send(["EBB.KEYS", start]) as MaybePromise<ByteString[]>;
    if (this.backend.mode === "sync") return [ask() as ByteString[]];
    return (async function* () {
      yield await ask();
    })();
  }

  invalidate({ tags, staleMs, keep }: Invalidation): MaybePromise<unknown> {
    if (tags.length === 0) return undefined;
    return this.backend.send([
      "EBB.INVALIDATE",
      `${staleMs}`,
      `${keep.length}`,
      ...[...keep, ...tags].map((tag) => toByteString(tag)),
    ]);
  }

  slotOf(key: ByteString, claim: Claim): MaybePromise<Slot> {
    return andThen(this.read([key]), ([found]) => engineSlot(key, claim, found));
  }
}
