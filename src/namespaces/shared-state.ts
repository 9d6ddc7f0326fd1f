/** What the namespaces of one cache have in common, so that asking for a namespace twice changes nothing. */
import type { ByteString } from "../base/bytes.js";
import { andThen, type MaybePromise, runSteps } from "../base/maybe-promise.js";
import type { Database } from "../engine/database.js";
import { INVALIDATIONS_KEY } from "../engine/tags/records.js";
import type { Backend } from "../store/calls/backend.js";
import { CallOrder } from "./call-order.js";
import { EngineEntries } from "./engine-entries.js";
import type { Entries } from "./entries.js";
import { type Invalidation, InvalidationLog, type Standing } from "./invalidations.js";
import { ClaimTable } from "./loads/claim-table.js";
import { LoadsUnderWay, Refreshes } from "./loads/loads-under-way.js";
import { SharedLoads } from "./loads/shared-loads.js";
import { checkMs, checkTags } from "./options.js";
import type { Reading } from "./reader.js";
import * as lazyRemote from "./remote-entries.js";

/** Tags for an adapter whose framework asks for more than a namespace does. */
export interface Tags {
  /** The clock of the kept invalidations, in Unix milliseconds. */
  now(): number;
  /** Take it as the work on an entry begins, and store it with the entry. */
  moment(): Promise<number>;
  /** By what has been invalidated since the moment. Where that is no longer known, it is "expired". */
  standing(tags: readonly string[], moment: number): Promise<Standing>;
  /** By the invalidations that were to be kept, since a Unix time. */
  standingSinceTime(tags: readonly string[], unixMs: number): Promise<Standing>;
  /** As `invalidateTags`. It rejects unless the invalidation is in the log. */
  invalidate(tags: readonly string[], options?: Partial<Omit<Invalidation, "tags">>): Promise<void>;
}

type Scores = Map<ByteString, number | undefined>;

const MAX_COPIED_SCORES = 20_000;
const BYTES_PER_SCORE = 128;

/** A guest keeps the scores that it has read, until the log next changes. */
class CopiedLog extends InvalidationLog {
  constructor(private readonly state: SharedState) {
    super(state.backend);
  }

  protected override scoresOf(members: readonly ByteString[]): MaybePromise<(number | undefined)[]> {
    const { state } = this;
    const { localDatabase, copies } = state.backend;
    if (localDatabase !== undefined || copies === undefined) return super.scoresOf(members);
    const shelf = copies.shelf<Scores>(INVALIDATIONS_KEY);
    const known = state.catchUp(undefined, INVALIDATIONS_KEY) ? shelf.get("")?.value : undefined;
    if (known && members.every((member) => known.has(member))) return members.map((member) => known.get(member));
    const keep = (scores: (number | undefined)[], reading: Reading | undefined): (number | undefined)[] => {
      if (reading?.ticket === undefined || copies.hasChanged(INVALIDATIONS_KEY, reading.ticket)) return scores;
      const earlier = shelf.get("")?.value;
      const value: Scores = earlier !== undefined && earlier.size < MAX_COPIED_SCORES ? earlier : new Map();
      for (const [i, member] of members.entries()) value.set(member, scores[i]);
      const bytes = value.size * BYTES_PER_SCORE;
      shelf.add("", { value, bytes, untilMs: Number.POSITIVE_INFINITY, keys: [INVALIDATIONS_KEY] });
      return scores;
    };
    return state.reading(() => super.scoresOf(members), keep);
  }
}

export class SharedState {
  readonly log: InvalidationLog;
  readonly entries: Entries;
  readonly order: CallOrder;
  readonly loads: SharedLoads;
  /** For keys that the store could not even be asked for. They are shared within this process, and not stored. */
  readonly loadsWithoutStore: SharedLoads;
  readonly underWay: LoadsUnderWay;
  readonly refreshes: Refreshes;
  /** The namespaces that have warned by name. */
  readonly warnedNames = new Set<string>();
  /** The database in this process that the copies come from. */
  private followed: Database | undefined = undefined;

  constructor(readonly backend: Backend) {
    this.log = new CopiedLog(this);
    this.entries = backend.isRemote ? new lazyRemote.RemoteEntries(backend, this.log) : new EngineEntries(backend);
    this.order = new CallOrder(backend.isRemote === true);
    this.loads = new SharedLoads(backend);
    this.underWay = new LoadsUnderWay(backend.warnings);
    this.refreshes = new Refreshes(() => backend.now());
    const claims = new ClaimTable({ now: () => backend.now(), sendUnit: () => undefined });
    this.loadsWithoutStore = new SharedLoads({ claim: (key, holdMs) => claims.claim(key, holdMs) });
  }

  get tags(): Tags {
    const { log, order, backend } = this;
    return {
      now: () => backend.now(),
      moment: async () => order.onKeys([], () => runSteps(log.moment(Number.POSITIVE_INFINITY))),
      standing: async (tags, moment) => order.onKeys([], () => runSteps(log.standing(tags, moment))),
      standingSinceTime: async (tags, unixMs) => order.onKeys([], () => runSteps(log.standingSinceTime(tags, unixMs))),
      invalidate: async (tags, { staleMs = 0, keep = [] } = {}) => {
        checkMs(staleMs, "staleMs", "from 0");
        await this.invalidate({ tags, staleMs, keep });
        await backend.confirmWrites?.();
      },
    };
  }

  invalidate(invalidation: Invalidation): MaybePromise<void> {
    this.backend.checkOpen();
    checkTags(invalidation.tags);
    return andThen(
      this.order.onAllKeys(() => this.entries.invalidate(invalidation)),
      () => {},
    );
  }

  /** Brings the copies up to date, and gives whether they may answer for the key. `db` is the backend's `localDatabase`. */
  catchUp(db: Database | undefined, key: ByteString): boolean {
    if (db === undefined) return this.backend.catchUpCopies?.(key) === true;
    if (db !== this.followed) this.follow(db);
    return true;
  }

  /** Asks another process, and tells `use` what it needs to keep a copy of the answer. */
  reading<Answer, Value>(
    ask: () => MaybePromise<Answer>,
    use: (answer: Answer, reading: Reading | undefined) => Value,
  ): MaybePromise<Value> {
    const { copies } = this.backend;
    if (copies === undefined || this.backend.catchUpCopies === undefined)
      return andThen(ask(), (answer) => use(answer, undefined));
    // Changes that were made before this read, and heard of after it, would end its copy for nothing.
    this.backend.catchUpCopies?.("");
    const reading = { atMs: this.backend.now(), ticket: copies.beginRead() };
    return (async () => {
      try {
        const answer = await ask();
        return use(answer, this.backend.followsChanges ? reading : undefined);
      } finally {
        copies.endRead();
      }
    })();
  }

  private follow(db: Database): void {
    const { copies } = this.backend;
    if (copies === undefined) return;
    copies.clear();
    if (db.engine !== this.followed?.engine) {
      db.engine.tags.ownKeyChanges.toggle((key) => copies.changed(key), true);
      db.engine.tableExchanges.toggle(() => copies.clear(), true);
    }
    this.followed = db;
  }
}
