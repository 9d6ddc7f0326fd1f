/**
 * Entries on a Redis server, from commands that each name one key, so that they work on a Cluster.
 *
 * Redis does not look after the records of tags. So here a token's score counts the entries that hold it, and a record
 * goes by that count when they are replaced or deleted, and by its deadline when they expire.
 *
 * Nor does Redis tell a load that another client has deleted its key. So a load leaves a marker at a key that has no
 * entry, and stores its value only over the bytes that it left or found there.
 */
import { type ByteString, toByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { type MaybePromise, runSteps } from "../base/maybe-promise.js";
import type { Args } from "../engine/command-table.js";
import { FOR_EVER_MS, NO_TOKENS, recordKeyOf, type TagToken } from "../engine/tags/records.js";
import type { Reply } from "../resp/reply.js";
import { type Backend, type Claim, toRawReply, withoutErrors } from "../store/calls/backend.js";
import { asyncPagesOf } from "../store/calls/scan.js";
import { type Entries, type Found, foundIn, isFresh, type NewEntry, NO_ENTRY, type Slot, timesOf } from "./entries.js";
import type { Invalidation, InvalidationLog } from "./invalidations.js";
import { clearingKeyOf, newToken } from "./layout.js";
import { LATE_STORE_MS } from "./loads/claim-table.js";
import { Encoding, formatEntry, parseEntry } from "./stored-form.js";

const KEYS_PER_PAGE = 250;
const SET_IF_EQUAL = 'return redis.pcall("GET", KEYS[1]) == ARGV[1] and redis.call("SET", KEYS[1], unpack(ARGV, 2))';

type Sparing = NonNullable<Claim["sparing"]>;

/** Makes a SET replace only those bytes. */
type OnlyOver = (expected: ByteString, set: Args) => Args;

/** The first needs ebbdb, Redis 8.4 or Valkey 8.1. */
const EXACT_WAYS: readonly OnlyOver[] = [
  (expected, set) => [...set, "IFEQ", expected],
  (expected, [, key, ...rest]) => ["EVAL", SET_IF_EQUAL, "1", key, expected, ...rest],
];

interface Read {
  readonly found: Found | undefined;
  /** Undefined for no key, and for one that is no string. */
  readonly bytes: ByteString | undefined;
}

const entryIn = (reply: Reply): ReturnType<typeof parseEntry> =>
  typeof reply === "string" ? parseEntry(reply) : undefined;
const isMarker = (reply: Reply | undefined): boolean => entryIn(reply ?? null)?.encoding === Encoding.marker;
const tokensOf = (reply: Reply): readonly TagToken[] => entryIn(reply)?.tokens ?? NO_TOKENS;

/** The jitter of an ebbdb server would take a share of the stale time out of the fresh time. */
const timed = (write: Args, { staleMs }: NewEntry): Args =>
  staleMs > 0 && write[0] === "SET" ? ["EBB.EXACT", ...write] : write;

function nullIfRefused(error: unknown): null {
  if (error instanceof CommandError) return null;
  throw error;
}

export class RemoteEntries implements Entries {
  private onlyOver: OnlyOver | undefined = undefined;

  constructor(
    private readonly backend: Backend,
    private readonly log: InvalidationLog,
  ) {}

  read(keys: readonly ByteString[], expectsStale: boolean): Promise<(Found | undefined)[]> {
    return Promise.all(keys.map(async (key) => (await this.readOne(key, expectsStale)).found));
  }

  async write(key: ByteString, entry: NewEntry): Promise<void> {
    await this.withTokens(key, entry, async (set) => {
      const [old, answer] = await this.backend.sendUnit([["GET", key], timed(set, entry)]);
      withoutErrors([answer]);
      return { displaced: old };
    });
  }

  async remove(key: ByteString): Promise<boolean> {
    const [old, count] = await this.backend.sendUnit(removalOf(key));
    await this.giveBack(tokensOf(old));
    return count === 1 && !isMarker(old);
  }

  async clear(prefix: ByteString): Promise<void> {
    await this.backend.send(["DEL", clearingKeyOf(prefix)]);
    for await (const keys of this.pagesFrom(prefix)) await Promise.all(keys.map((key) => this.remove(key)));
  }

  /** SCAN may give a key twice. */
  async *keysFrom(start: ByteString): AsyncGenerator<readonly ByteString[], void> {
    const given = new Set<ByteString>();
    for await (const page of this.pagesFrom(start)) {
      const keys = page.filter((key) => !given.has(key) && given.add(key));
      const found = await this.read(keys, true);
      yield keys.filter((_, i) => isFresh(found[i]));
    }
  }

  async invalidate(invalidation: Invalidation): Promise<void> {
    await runSteps(this.log.invalidate(invalidation));
  }

  async slotOf(key: ByteString, claim: Claim, holdMs: number, isForced: boolean): Promise<Slot> {
    const { backend } = this;
    const marker = formatEntry({ encoding: Encoding.marker, bytes: newToken() }, 0, NO_TOKENS);
    const mark = ["SET", key, marker, "PX", String(Math.ceil(holdMs + LATE_STORE_MS))];
    let refusal: unknown;
    const sparing: Sparing = claim.sparing ?? ((work) => work());
    const send = async (commands: Args[]): Promise<readonly Reply[]> => {
      try {
        return await sparing(() => backend.sendUnit(commands));
      } catch (error) {
        refusal = error;
        return [nullIfRefused(error)];
      }
    };
    const [, { found, bytes }, onlyOver] = await Promise.all([
      send([[...mark, "NX"]]),
      this.readOne(key, true),
      this.onlyOver ?? this.findWayToCompare(key, sparing),
    ]);
    // Loads share a marker. If each replaced the last one's, none might ever be stored.
    const canStay = found === undefined ? isMarker(bytes) && !isForced : !(found.entry instanceof Error);
    const expected = canStay ? (bytes as ByteString) : marker;
    if (!canStay && bytes !== marker && refusal === undefined) {
      await this.giveBack(tokensOf((await send([["GET", key], mark]))[0]));
    }
    this.onlyOver = onlyOver;
    const isUnchanged = async (): Promise<boolean> => (await this.ask(["GET", key]).catch(nullIfRefused)) === expected;
    const empty = async (): Promise<void> => {
      if (await isUnchanged()) await this.giveBack(tokensOf((await claim.finish(removalOf(key)))?.[0] ?? null));
    };
    const fill = async (entry: NewEntry, moment: number): Promise<boolean> => {
      if (refusal !== undefined && !canStay) throw refusal;
      return this.withTokens(key, entry, async (set) => {
        const standing = entry.tags.length === 0 ? "fresh" : runSteps(this.log.standing(entry.tags, moment));
        const answers = await Promise.all([isUnchanged(), standing]);
        if (!answers[0] || answers[1] === "expired") return undefined;
        const [old, answer = null] = (await claim.finish([["GET", key], timed(onlyOver(expected, set), entry)])) ?? [];
        if (answer instanceof CommandError) this.onlyOver = undefined; // Another server may have taken over.
        if (withoutErrors([answer])[0] === null) return undefined;
        // With no exact way, another client may have written in the last round trip. A miss is better than undoing that.
        if (old !== expected) await this.remove(key);
        return { displaced: old };
      });
    };
    const isCurrent = (): MaybePromise<boolean> => (refusal !== undefined && !canStay) || isUnchanged();
    return { found, fill, empty, leave: () => expected === marker && empty(), isCurrent };
  }

  /** Each way is tried with bytes that no key holds, so that it changes nothing. */
  private async findWayToCompare(key: ByteString, sparing: Sparing): Promise<OnlyOver> {
    const works = (way: OnlyOver): Promise<boolean> =>
      sparing(() => this.ask(way(newToken(), ["SET", key, ""]))).then(
        () => true,
        (error) => nullIfRefused(error) ?? false,
      );
    const [withOption, withScript] = EXACT_WAYS;
    if (await works(withOption)) return withOption;
    return (await works(withScript)) ? withScript : (_, set) => [...set, "XX"];
  }

  private async ask(args: Args): Promise<Reply> {
    return this.backend.send(args);
  }

  private pagesFrom(start: ByteString): AsyncIterable<readonly ByteString[]> {
    const { backend } = this;
    const match = Buffer.from(`${start.replace(/[\\*?[\]]/g, "\\$&")}*`, "latin1");
    const options = { match, count: KEYS_PER_PAGE };
    return backend.scanPages?.(options) ?? asyncPagesOf(backend.send.bind(backend), options);
  }

  /** Asks for the deadline only where an entry is likely to need it, or turns out to. */
  private async readOne(key: ByteString, withDeadline: boolean): Promise<Read> {
    const get = ["GET", key];
    let [leftMs, bytes]: readonly Reply[] = [-1, null];
    try {
      if (withDeadline) [leftMs, bytes] = withoutErrors(await this.backend.sendUnit([["PTTL", key], get]));
      else bytes = await this.backend.send(get);
    } catch (error) {
      if (error instanceof CommandError && error.code === "WRONGTYPE") return { found: NO_ENTRY, bytes: undefined };
      throw error;
    }
    if (typeof bytes !== "string") return { found: undefined, bytes: undefined };
    const found = foundIn(bytes, Number(leftMs));
    if (found === undefined || found.entry instanceof Error) return { found, bytes };
    const { staleMs, tokens } = found.entry;
    if (staleMs > 0 && !withDeadline) return this.readOne(key, true);
    if (tokens.length === 0) return { found, bytes };
    const scores = tokens.map(([tag, token]) =>
      this.ask(["ZSCORE", recordKeyOf(tag), toByteString(token)]).catch(nullIfRefused),
    );
    return { found: (await Promise.all(scores)).includes(null) ? undefined : found, bytes };
  }

  /** Takes the entry's tokens for `write`, and gives back those that are then unused. Gives whether it wrote. */
  private async withTokens(
    key: ByteString,
    { encoded, tags, ...times }: NewEntry,
    write: (set: Args) => Promise<{ displaced: Reply } | undefined>,
  ): Promise<boolean> {
    const { staleMs, lifetimeMs } = timesOf(times.ttlMs, times.staleMs);
    const isLasting = lifetimeMs === Number.POSITIVE_INFINITY;
    const lifetime = String(isLasting ? FOR_EVER_MS : lifetimeMs);
    const take = async (tag: string): Promise<TagToken> => [tag, await this.takeToken(recordKeyOf(tag), lifetime)];
    const taken = tags.length === 0 ? [] : await Promise.allSettled([...new Set(tags)].map(take));
    let unused: readonly TagToken[] = taken.flatMap((each) => (each.status === "fulfilled" ? [each.value] : []));
    try {
      for (const each of taken) if (each.status === "rejected") throw each.reason;
      const written = await write([
        "SET",
        key,
        formatEntry(encoded, staleMs, unused),
        ...(isLasting ? [] : ["PX", lifetime]),
      ]);
      if (written !== undefined) unused = tokensOf(written.displaced);
      return written !== undefined;
    } finally {
      if (unused.length > 0) await this.giveBack(unused);
    }
  }

  private async takeToken(key: ByteString, lifetime: string): Promise<string> {
    const { backend } = this;
    const extend = ["EBB.EXACT", "PEXPIRE", key, lifetime, "GT"];
    const [token] = toRawReply(await backend.send(["ZRANGE", key, "0", "0"])) as string[];
    if (token !== undefined) {
      const [count] = withoutErrors(await backend.sendUnit([["ZADD", key, "XX", "INCR", "1", token], extend]));
      if (toRawReply(count) !== null) return token;
    }
    const fresh = newToken();
    withoutErrors(
      await backend.sendUnit([["ZADD", key, "1", fresh], ["EBB.EXACT", "PEXPIRE", key, lifetime, "NX"], extend]),
    );
    return fresh;
  }

  /** It never fails: a record whose count stays too high still goes at its deadline. */
  private async giveBack(tokens: readonly TagToken[]): Promise<void> {
    const giveOne = async ([tag, token]: TagToken): Promise<unknown> =>
      this.backend.sendUnit([
        ["ZADD", recordKeyOf(tag), "XX", "INCR", "-1", toByteString(token)],
        ["ZREMRANGEBYSCORE", recordKeyOf(tag), "-inf", "0"],
      ]);
    await Promise.allSettled(tokens.map(giveOne));
  }
}

const removalOf = (key: ByteString): Args[] => [
  ["GET", key],
  ["DEL", key],
];
