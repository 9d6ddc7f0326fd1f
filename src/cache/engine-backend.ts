import type { ByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import type { MaybePromise } from "../base/maybe-promise.js";
import { endOfUnit } from "../base/slices.js";
import type { Warnings } from "../base/warnings.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { Session } from "../engine/session.js";
import { EngineClaims } from "../namespaces/loads/engine-claims.js";
import type { Reply } from "../resp/reply.js";
import type { Backend, Claim } from "../store/calls/backend.js";
import { Copies } from "../store/calls/copies.js";
import { runUnit } from "../store/calls/unit.js";
import type { Store } from "../store/store.js";

/** One caller's way into a store in this process. Callers that share `claims` share their loads. */
export class EngineBackend implements Backend<"sync"> {
  readonly mode = "sync";
  readonly session: Session;
  readonly copies: Copies;

  constructor(
    private readonly store: Store,
    private readonly claims: EngineClaims = new EngineClaims(store),
  ) {
    this.session = new Session(store.engine);
    this.copies = new Copies(store.config.settings.maxCopyMemory, () => store.engine.readClock());
  }

  get defaultTtlMs(): number | undefined {
    return this.store.config.settings.defaultTtlMs;
  }

  get warnings(): Warnings {
    return this.store.warnings;
  }

  /** Undefined where `send` has an error to throw. */
  get localDatabase(): Database | undefined {
    return this.store.isClosed || this.session.queue !== undefined ? undefined : this.session.db;
  }

  now(): number {
    const { engine } = this.store;
    return engine.isInUnit ? engine.nowMs : engine.now();
  }

  checkOpen(): void {
    this.store.checkOpen();
  }

  send(args: Args): Reply {
    this.checkReady();
    return this.store.engine.execute(this.session, args);
  }

  sendUnit(commands: readonly Args[]): readonly Reply[] {
    this.checkReady();
    return runUnit(this.session.db, commands);
  }

  claim(key: ByteString, holdMs: number): MaybePromise<Claim | undefined> {
    return this.claims.of(this.session.db).claim(key, holdMs, this);
  }

  async confirmWrites(): Promise<void> {
    await endOfUnit(); // It also lets the writes that were made together share one system call.
    if (this.store.isClosed) return this.store.close();
    const { engine } = this.store;
    engine.effects.drain();
    const refusal = engine.writeRefusal();
    if (refusal !== undefined) throw refusal;
  }

  private checkReady(): void {
    this.store.checkOpen();
    if (this.session.queue !== undefined) {
      throw new UsageError('A typed method has no result to give inside call("MULTI"). Use transaction() instead.');
    }
  }
}
