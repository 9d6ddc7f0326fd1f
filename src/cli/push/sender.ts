/** Sends a shipment by RESTORE, which sets a key's value and deadline at once and can refuse a key that exists. */

import { randomUUID } from "node:crypto";
import type { ByteString } from "../../base/bytes.js";
import { toByteString } from "../../base/bytes.js";
import { CommandError, codeOf, EbbdbError, messageOf, UsageError } from "../../base/errors.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import { RdbEncoder } from "../../rdb/codec/encoder.js";
import type { WritableVersion } from "../../rdb/codec/format.js";
import { sealPayload } from "../../rdb/codec/payload.js";
import type { Link } from "../../remote/link.js";
import { Losses } from "../formats/losses.js";
import { Progress } from "../io/progress.js";
import { printError } from "../io/terminal.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatCount } from "../text/units.js";
import type { PackedKey, Shipment } from "./shipment.js";

interface SendOptions {
  readonly replaces: boolean;
  /** The database that the URL names, if it does. */
  readonly db: number | undefined;
}

const MAX_REFUSALS_SHOWN = 20;
const MAX_SHOWN_BYTES = 100;

/** The refusals that are about one key. Any other, such as OOM or READONLY, would meet the next key too. */
const REASONS_FOR_KEY = {
  version: "the server is too old for this value",
  value: "the server cannot load this value; it may lack a module",
};

export class Sender {
  refusedCount = 0;
  private pushedCount = 0;
  private keptCount = 0;
  private expiredCount = 0;
  private loadedLibraryCount = 0;
  private keptLibraryCount = 0;
  private readonly losses = new Losses();

  constructor(
    private readonly link: Link,
    private readonly options: SendOptions,
  ) {}

  async send(shipment: Shipment): Promise<void> {
    const keepsNumbers = !this.link.isCluster && this.options.db === undefined;
    const databases = [...shipment.databases];
    if (!keepsNumbers && databases.length > 1) {
      const limit = this.link.isCluster ? "a Cluster has only one" : "the URL names one";
      throw new UsageError(`the input holds databases ${databases.join(", ")}, and ${limit}. Choose with --db N.`);
    }
    const evictedBefore = await evictedKeysOf(this.link);
    const progress = new Progress(this.link.name, shipment.keyCount, (count) => counted(count, "key"));
    try {
      // The highest first: a server with too few databases says so before anything is written.
      let selected = keepsNumbers ? await this.select(Math.max(0, ...databases), 0) : 0;
      for await (const { db, keys } of shipment.batches()) {
        if (keepsNumbers) selected = await this.select(db, selected);
        await allOrFirstFailure(keys.map((key) => this.restore(db, key)));
        progress.advance(keys.length);
      }
      for (const code of shipment.functionLibraries) await this.loadLibrary(code);
    } catch (error) {
      if (!(error instanceof EbbdbError)) throw error;
      const reached = `${formatCount(this.pushedCount + this.keptCount)} of ${counted(shipment.keyCount, "key")}`;
      const reason = error.message.replace(/, with args beginning with.*|\.$/s, "");
      throw new EbbdbError(error.code, `stopped after ${reached}: ${reason}. It is safe to run again.`);
    } finally {
      progress.finish();
      this.losses.remark(", which the server is too old for");
    }
    shipment.leftOut.remark(", which no command can carry");
    const intoDb = this.options.db ?? 0;
    if (!keepsNumbers && databases.some((db) => db !== intoDb)) {
      printError(`the keys of database ${databases[0]} went to database ${intoDb}.`);
    }
    const evictedCount = ((await evictedKeysOf(this.link)) ?? Number.NaN) - (evictedBefore ?? Number.NaN);
    if (evictedCount > 0) {
      printError(
        `the server evicted ${counted(evictedCount, "key")} meanwhile, pushed ones or its own. Raise its maxmemory, and push again.`,
      );
    }
  }

  /** `expiredCount` is of the keys that never got into the shipment. */
  summary(expiredCount: number): string[] {
    const { pushedCount, keptCount, refusedCount, loadedLibraryCount } = this;
    const libraries = counted(loadedLibraryCount, "function library", "function libraries");
    const lines = [
      `Pushed ${counted(pushedCount, "key")}${loadedLibraryCount ? ` and ${libraries}` : ""} to ${this.link.name}.`,
    ];
    if (keptCount > 0) lines.push(`Kept ${counted(keptCount, "key")} that the server had. --replace overwrites them.`);
    if (this.keptLibraryCount > 0) {
      lines.push(
        `Kept ${counted(this.keptLibraryCount, "function library", "function libraries")} that the server had.`,
      );
    }
    const allExpiredCount = expiredCount + this.expiredCount;
    if (allExpiredCount > 0) lines.push(`Left out ${counted(allExpiredCount, "expired key")}.`);
    if (refusedCount > 0) lines.push(`${formatCount(refusedCount)} could not be pushed.`);
    return lines;
  }

  private async select(db: number, selected: number): Promise<number> {
    try {
      if (db !== selected) await this.link.send(["SELECT", String(db)]);
      return db;
    } catch (error) {
      throw new EbbdbError(codeOf(error) ?? "ERR", `cannot select database ${db}: ${messageOf(error)}`);
    }
  }

  private async restore(db: number, [key, packing, expiresAtMs]: PackedKey): Promise<void> {
    // With REPLACE, a deadline that has passed since the reading would delete the server's key.
    if (expiresAtMs !== undefined && isExpired(Number(expiresAtMs), Date.now())) {
      this.expiredCount++;
      return;
    }
    const refuse = (reason: string): void =>
      this.refuse(`${showBytes(key, MAX_SHOWN_BYTES)} in database ${db}`, reason);
    if ("refusal" in packing) return refuse(packing.refusal);
    try {
      await this.link.send(["RESTORE", key, String(expiresAtMs ?? 0), packing.payload, "ABSTTL", ...this.replaceFlag]);
      this.pushedCount++;
      for (const what of packing.lost) this.losses.add({ db, key, what });
    } catch (error) {
      const refusal = restoreRefusalOf(error);
      if (codeOf(error) === "BUSYKEY") this.keptCount++;
      else if (refusal !== undefined) refuse(REASONS_FOR_KEY[refusal]);
      else throw error;
    }
  }

  private async loadLibrary(code: ByteString): Promise<void> {
    let isLoaded = false;
    for (const send of await this.link.masters()) {
      try {
        await send(["FUNCTION", "LOAD", ...this.replaceFlag, code]);
        isLoaded = true;
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        if (isLibraryTaken(error)) continue;
        return this.refuse(`the library ${showBytes(code.split("\n", 1)[0], MAX_SHOWN_BYTES)}`, error.message);
      }
    }
    if (isLoaded) this.loadedLibraryCount++;
    else this.keptLibraryCount++;
  }

  private refuse(what: string, reason: string): void {
    if (++this.refusedCount <= MAX_REFUSALS_SHOWN) printError(`${what} was not pushed: ${reason}.`);
  }

  private get replaceFlag(): string[] {
    return this.options.replaces ? ["REPLACE"] : [];
  }
}

/** Waits for all, so that the counts are final when a failure is reported. */
async function allOrFirstFailure(work: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(work)) if (outcome.status === "rejected") throw outcome.reason;
}

/** Valkey's comes before 12, whose footer a Valkey may be set to accept without knowing its types. */
const BY_PREFERENCE: readonly WritableVersion[] = [9, 10, 11, 80, 12, 13, 14];
const NO_SUCH_TYPE = 0xee;

/** Redis gives both of RESTORE's refusals the code ERR, so only their text tells them apart. */
function restoreRefusalOf(error: unknown): "version" | "value" | undefined {
  if (!(error instanceof CommandError)) return undefined;
  if (error.message.includes("payload version")) return "version";
  return error.message.includes("Bad data format") ? "value" : undefined;
}

/** The same holds for FUNCTION LOAD. */
const isLibraryTaken = ({ message }: CommandError): boolean => /^ERR Library .* already exists/.test(message);

/**
 * The RDB versions whose payloads the server takes. Its name and release would not tell, since forks and proxies
 * report Redis's. So each version is tried with a payload that can make no key, and the refusal says how far it got.
 */
export async function acceptedVersionsOf(link: Link): Promise<WritableVersion[]> {
  const isAccepted = (version: WritableVersion): Promise<boolean> => {
    const encoder = new RdbEncoder(version);
    encoder.out.byte(NO_SUCH_TYPE);
    return link.send(["RESTORE", `ebbdb-probe-${randomUUID()}`, "0", toByteString(sealPayload(encoder))]).then(
      () => true,
      (error) => restoreRefusalOf(error) !== "version", // Any other failure is told when it meets a real key.
    );
  };
  const answers = await Promise.all(BY_PREFERENCE.map(isAccepted));
  return BY_PREFERENCE.filter((_, at) => at === 0 || answers[at]);
}

/** How many keys its masters have evicted since they started. Undefined where INFO is refused, or does not say. */
async function evictedKeysOf(link: Link): Promise<number | undefined> {
  try {
    const replies = await Promise.all((await link.masters()).map((send) => send(["INFO", "stats"])));
    const sum = replies.reduce<number>(
      (keys, info) => keys + Number(/^evicted_keys:(\d+)/m.exec(String(info))?.[1]),
      0,
    );
    return Number.isNaN(sum) ? undefined : sum;
  } catch {
    return undefined;
  }
}
