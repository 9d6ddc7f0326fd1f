/** One call of `fetch` that has to load: it runs the loader, and stores the value unless something has overtaken it. */
import type { ByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { allOf, andThen, type MaybePromise, runSteps } from "../base/maybe-promise.js";
import { kindOf } from "../store/calls/arguments.js";
import type { Claim } from "../store/calls/backend.js";
import { engineSlot, type Looked } from "./engine-entries.js";
import { type Found, isFresh, type NewEntry, type Slot } from "./entries.js";
import { LATE_STORE_MS } from "./loads/claim-table.js";
import { type Attempt, holdMsFor, type Load, type Verdict } from "./loads/shared-loads.js";
import { checkTags, type EntryKey, type FetchOptions, type Loader } from "./options.js";
import type { Reader } from "./reader.js";
import type { Reporter } from "./reporter.js";
import type { SharedState } from "./shared-state.js";
import { decodeValue, type Encoded, encodeValue } from "./stored-form.js";

export interface Outcome {
  /** From which each caller decodes a copy of its own. Undefined for a value that cannot be stored. */
  readonly encoded: Encoded | undefined;
  /** As the loader gave it. */
  readonly value: unknown;
  readonly tags: readonly string[];
  readonly wasRefused: boolean;
}

/** The call's options, with the namespace's filled in. */
export type LoadOptions<Value> = Required<Pick<FetchOptions<Value>, "ttlMs" | "staleMs" | "tags" | "force">> &
  Pick<FetchOptions<Value>, "timeoutMs">;

export interface Parts<Value> {
  readonly state: SharedState;
  readonly reader: Reader<Value>;
  readonly reporter: Reporter;
}

/** How long a load needs the log of invalidations. 0 where it has no tags. */
export const logMsFor = (tags: FetchOptions<never>["tags"], timeoutMs: number | undefined): number =>
  typeof tags === "function" || (tags !== undefined && tags.length > 0) ? holdMsFor(timeoutMs) + LATE_STORE_MS : 0;

export class EntryLoad<Value> implements Load<Outcome> {
  readonly timeoutMs: number | undefined;
  private slot: Slot | undefined = undefined;
  /** Set as the loader is about to start, for a load with tags. It holds 0 if the store refused the log. */
  private moment: number | undefined = undefined;
  private hasCalledLoader = false;

  constructor(
    private readonly parts: Parts<Value>,
    private readonly entryKey: EntryKey,
    readonly key: ByteString,
    private readonly loader: Loader<Value | undefined, Value>,
    private readonly options: LoadOptions<Value>,
    /** What came with the claim. */
    private readonly looked?: Looked,
  ) {
    this.timeoutMs = options.timeoutMs;
  }

  look(claim?: Claim): MaybePromise<Outcome | undefined> {
    const { key, looked, options } = this;
    const { state, reader } = this.parts;
    if (claim === undefined) {
      if (options.force) return undefined;
      return andThen(state.entries.read([key], reader.expectsStale), ([found]) => this.outcomeIn(found));
    }
    const cameWithClaim = looked?.claim === claim;
    if (cameWithClaim) this.moment = looked.moment;
    const slot = cameWithClaim
      ? engineSlot(key, claim, looked.found)
      : state.entries.slotOf(key, claim, holdMsFor(this.timeoutMs), options.force);
    return andThen(slot, (each) => {
      this.slot = each;
      return options.force ? undefined : this.outcomeIn(each.found);
    });
  }

  /** The same load, for when the store is out of reach and each further command would wait for its timeout. */
  withoutStore(): Load<Outcome> {
    return {
      key: this.key,
      timeoutMs: this.timeoutMs,
      look: () => undefined,
      run: (_, attempt) => this.run(undefined, attempt),
    };
  }

  async run(claim: Claim | undefined, attempt: Attempt<Outcome>): Promise<Outcome> {
    const { state, reporter } = this.parts;
    const slot = claim && this.slot;
    const logMs = logMsFor(this.options.tags, this.timeoutMs);
    const taken = this.moment ?? (slot !== undefined && logMs > 0 ? this.takeMoment(logMs) : undefined);
    const moment = taken instanceof Promise ? await taken : taken;
    this.moment = moment;
    this.hasCalledLoader = true;
    let value: Value | undefined;
    try {
      value = await this.load(attempt);
    } catch (error) {
      await Promise.allSettled([slot?.leave()]);
      throw error;
    }
    const entry = value === undefined ? undefined : this.entryOf(value);
    const outcome = { encoded: entry?.encoded, value, tags: entry?.tags ?? [], wasRefused: true };
    attempt.loaded = outcome;
    if (slot === undefined) return outcome;
    try {
      if (value === undefined || (entry !== undefined && entry.ttlMs <= 0)) await slot.empty();
      else if (entry === undefined || moment === 0) return await Promise.allSettled([slot.leave()]).then(() => outcome);
      else if (await slot.fill(entry, moment ?? 0)) state.refreshes.forget(this.key);
      return { ...outcome, wasRefused: false };
    } catch (error) {
      reporter.unseenError(this.entryKey, error);
      return outcome;
    }
  }

  /** A caller who comes after a delete or an invalidation must not be given what was read or loaded before it. */
  judgeJoining(): MaybePromise<Verdict<Outcome>> {
    const { slot, moment, options, parts } = this;
    if (!this.hasCalledLoader) return () => this.hasCalledLoader;
    if (moment === 0) return "replace";
    const stand = (tags: readonly string[]): MaybePromise<boolean> =>
      typeof moment !== "number" ||
      andThen(runSteps(parts.state.log.standing(tags, moment)), (standing) => standing !== "expired");
    const { tags } = options;
    return andThen(allOf([slot?.isCurrent() ?? true, typeof tags === "function" || stand(tags)]), (answers) => {
      if (answers.includes(false)) return "replace";
      return typeof tags === "function" ? (outcome: Outcome) => stand(outcome.tags) : "join";
    });
  }

  private outcomeIn(found: Found | undefined): Outcome | undefined {
    if (!isFresh(found) || this.valueIn(found) === undefined) return undefined;
    return { encoded: found.entry, value: undefined, tags: found.entry.tokens.map(([tag]) => tag), wasRefused: false };
  }

  private valueIn(found: Found | undefined): Value | undefined {
    try {
      return found === undefined || found.entry instanceof Error
        ? undefined
        : decodeValue(found.entry, this.parts.reader.codec);
    } catch {
      return undefined; // The miss that led here has reported it.
    }
  }

  private takeMoment(logMs: number): MaybePromise<number> {
    const report = (error: unknown): number => {
      this.parts.reporter.unseenError(this.entryKey, error);
      return 0;
    };
    try {
      const moment = runSteps(this.parts.state.log.moment(logMs));
      return moment instanceof Promise ? moment.catch(report) : moment;
    } catch (error) {
      return report(error);
    }
  }

  private async load(attempt: Attempt<Outcome>): Promise<Value | undefined> {
    const { reporter } = this.parts;
    const signal = this.timeoutMs === undefined ? undefined : attempt.signal;
    const countTimeout = (): void => reporter.loadError(this.entryKey, signal?.reason);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", countTimeout);
    reporter.load(this.entryKey);
    const { loader } = this;
    let stale: Value | undefined;
    const readStale = (): Value | undefined => (stale ??= this.valueIn(this.slot?.found));
    // Each is made at its first use, since either can cost more than the rest of a load.
    const context = {
      get signal() {
        return attempt.signal;
      },
      get stale() {
        return readStale();
      },
    };
    try {
      return await attempt.call(() => loader(context));
    } catch (error) {
      if (!signal?.aborted) reporter.loadError(this.entryKey, error);
      throw error;
    } finally {
      attempt.endLoader();
      signal?.removeEventListener("abort", countTimeout);
    }
  }

  /** Undefined, with a report, for a value that cannot be stored. */
  private entryOf(value: Value): NewEntry | undefined {
    const { options, parts } = this;
    try {
      const ttlMs = typeof options.ttlMs === "function" ? options.ttlMs(value) : options.ttlMs;
      const tags = typeof options.tags === "function" ? options.tags(value) : options.tags;
      if (typeof ttlMs !== "number" || Number.isNaN(ttlMs)) {
        throw new UsageError(
          `The function ttlMs must give a number, and gave ${typeof ttlMs === "number" ? ttlMs : kindOf(ttlMs)}.`,
        );
      }
      checkTags(tags);
      return { encoded: encodeValue(value, parts.reader.codec), ttlMs, staleMs: options.staleMs, tags: [...tags] };
    } catch (error) {
      return void parts.reporter.unseenError(this.entryKey, error);
    }
  }
}
