/**
 * What the soak's processes record, and the check of it against the promises of docs/sharing.md.
 *
 * Every write appends its own id to a list, and every read asks for the list's last id. So the list that is left at the
 * end is the one true order of the writes, and each call can be given its place in it. A unit also puts its id into a
 * string, which guests read through their copies. Entries of a namespace have no such order, so of them we ask only that
 * no read gives one that had been replaced or invalidated.
 */
export const LIST_KEY = "writes";
/** Counts the writes that were sent as a unit of several commands. */
export const UNITS_KEY = "units";
/** The id of the last unit. */
export const LAST_UNIT_KEY = "last-unit";

/** Times are microseconds on the machine's monotonic clock, which all processes share. */
export interface Started {
  readonly id: string;
  /** One `openShared()`. */
  readonly caller: string;
  readonly db: number;
  readonly kind: "read" | "write" | "unit" | "copy" | "entry set" | "entry get" | "invalidate";
  /** Its `commandTimeoutMs` is so short that it may take any owner for frozen. */
  readonly isImpatient: boolean;
  readonly startUs: number;
}

export interface Ended {
  readonly id: string;
  readonly endUs: number;
  readonly isOwner: boolean;
  /** The list's new length, or its last id. */
  readonly result?: number | string | null;
  readonly error?: { readonly code?: string; readonly pid?: number; readonly message: string };
}

export type Call = Started & Partial<Ended>;

export interface History {
  /** Each caller's in the order in which it made them. */
  readonly calls: readonly Call[];
  readonly killedPids: ReadonlySet<number>;
  /** By database: what a plain `open()` finds at the end. */
  readonly contents: readonly { readonly ids: readonly string[]; readonly unitCount: number }[];
}

const isRead = ({ kind }: Call): boolean => kind === "read" || kind === "copy" || kind === "entry get";

export class BrokenPromise extends Error {
  constructor(
    readonly promise: "lost" | "ran twice" | "out of order" | "back in time" | "failed" | "torn unit" | "two owners",
    evidence: unknown,
  ) {
    super(`${promise}: ${JSON.stringify(evidence)}`);
  }
}

function checkErrors({ calls, killedPids }: History): void {
  for (const call of calls) {
    if (call.error === undefined) continue;
    const { code, pid = 0 } = call.error;
    const isExcused =
      code === "OUTCOME_UNKNOWN"
        ? !isRead(call) && (call.isImpatient || killedPids.has(pid))
        : code === "OWNER_FROZEN" && call.isImpatient;
    if (!isExcused) throw new BrokenPromise("failed", call);
  }
}

/** A write that ran stands at its place in the list, and a read half a place after the write that it saw. */
function placesOf(calls: readonly Call[], ids: readonly string[]): Map<Call, number> {
  const placeOfId = new Map<unknown, number>();
  for (const id of ids) {
    if (placeOfId.has(id)) throw new BrokenPromise("ran twice", id);
    placeOfId.set(id, placeOfId.size + 1);
  }
  const places = new Map<Call, number>();
  for (const call of calls) {
    const { result, error } = call;
    const place = isRead(call) && result === null ? 0 : placeOfId.get(isRead(call) ? result : call.id);
    const isMissing = isRead(call) ? place === undefined : place !== result;
    if (result !== undefined && isMissing) throw new BrokenPromise("lost", call);
    if (place === undefined) continue;
    if (error?.code === "OWNER_FROZEN") throw new BrokenPromise("failed", { ...call, yetRanAt: place });
    places.set(call, isRead(call) ? place + 0.5 : place);
  }
  return places;
}

/** A hit may overtake its caller's earlier reads, and nothing else. */
function checkCallersOrder(places: Map<Call, number>): void {
  const latest = new Map<string, { ofAll: number; ofWrites: number }>();
  for (const [call, place] of places) {
    const { ofAll, ofWrites } = latest.get(call.caller) ?? { ofAll: 0, ofWrites: 0 };
    if (place < (call.kind === "copy" ? ofWrites : ofAll)) throw new BrokenPromise("out of order", call);
    latest.set(call.caller, { ofAll: Math.max(ofAll, place), ofWrites: isRead(call) ? ofWrites : place });
  }
}

function checkEntries(calls: readonly Call[]): void {
  const changes = calls.filter(
    ({ kind, result }) => (kind === "entry set" || kind === "invalidate") && result !== undefined,
  );
  const endUsOf = new Map<unknown, number | undefined>(changes.map(({ id, endUs }) => [id, endUs]));
  const reads = calls.filter(({ kind, result }) => kind === "entry get" && typeof result === "string");
  const moments = [...changes, ...reads].map((call) => ({
    call,
    atUs: (isRead(call) ? call.startUs : call.endUs) as number,
  }));
  // The latest start of a change that has resolved.
  let changedAtUs = 0;
  for (const { call } of moments.sort((a, b) => a.atUs - b.atUs || +isRead(b.call) - +isRead(a.call))) {
    if (!isRead(call)) changedAtUs = Math.max(changedAtUs, call.startUs);
    else if ((endUsOf.get(call.result) ?? changedAtUs) < changedAtUs) throw new BrokenPromise("back in time", call);
  }
}

/** No call stands before one that had resolved when it was made. */
function checkRealTime(places: Map<Call, number>): void {
  const moments = [...places].flatMap(([call, place]) => [
    { atUs: call.startUs, isEnd: false, call, place },
    ...(call.result === undefined ? [] : [{ atUs: call.endUs as number, isEnd: true, call, place }]),
  ]);
  let seen = 0;
  for (const { isEnd, call, place } of moments.sort((a, b) => a.atUs - b.atUs || +a.isEnd - +b.isEnd)) {
    if (isEnd) seen = Math.max(seen, place);
    else if (place < seen) throw new BrokenPromise("back in time", { ...call, place, seen });
  }
}

/** Gives the number of changes of owner. A caller stays the owner until it goes, so none may come back. */
function checkOneOwner(calls: readonly Call[]): number {
  const sightings = calls.filter((call) => call.isOwner).sort((a, b) => (a.endUs as number) - (b.endUs as number));
  const owners = new Set<string>();
  sightings.forEach(({ caller }, i) => {
    if (caller === sightings[i - 1]?.caller) return;
    if (owners.has(caller)) throw new BrokenPromise("two owners", [sightings[i - 1], sightings[i]]);
    owners.add(caller);
  });
  return Math.max(0, owners.size - 1);
}

/** Throws a BrokenPromise, or gives the number of changes of owner that the history shows. */
export function checkHistory(history: History): number {
  history.contents.forEach(({ ids, unitCount }, db) => {
    const calls = history.calls.filter((call) => call.db === db);
    const ofKinds = (...kinds: Call["kind"][]): Call[] => calls.filter(({ kind }) => kinds.includes(kind));
    const places = placesOf(ofKinds("read", "write", "unit"), ids);
    const writes = [...places.keys()].filter((call) => !isRead(call));
    if (writes.length !== ids.length) throw new BrokenPromise("out of order", `a write strayed into database ${db}`);
    for (const each of [places, placesOf(ofKinds("copy", "unit"), ids)]) {
      checkRealTime(each);
      checkCallersOrder(each);
    }
    checkEntries(calls);
    const listedUnits = writes.filter(({ kind }) => kind === "unit").length;
    if (listedUnits !== unitCount) throw new BrokenPromise("torn unit", { db, listedUnits, unitCount });
  });
  checkErrors(history);
  return checkOneOwner(history.calls);
}
