/**
 * The right to load a key, as the owner grants it to the members. The engine's claims decide; this gives each a name that
 * can cross a socket and outlive an owner: its member's id, and the ticket of the call that won it.
 */

import type { ByteString } from "../base/bytes.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { afterMs, LATE_STORE_MS } from "../namespaces/loads/claim-table.js";
import { EngineClaims } from "../namespaces/loads/engine-claims.js";
import type { Reply } from "../resp/reply.js";
import type { Claim } from "../store/calls/backend.js";
import type { Store } from "../store/store.js";
import type { Frame } from "./frames.js";

interface Grant {
  readonly claim: Claim;
  readonly db: Database;
  readonly key: ByteString;
  readonly untilMs: number;
  /** Forgets a load that hangs. */
  readonly timer: NodeJS.Timeout;
}

export class GrantedClaims {
  readonly #claims: EngineClaims;
  readonly #byMember = new Map<string, Map<number, Grant>>();
  readonly #tickets = new WeakMap<Claim, number>();

  constructor(private readonly store: Store) {
    this.#claims = new EngineClaims(store);
  }

  get memberIds(): Iterable<string> {
    return this.#byMember.keys();
  }

  /** Gives the ticket of the member's claim on the key, or a promise of the end of another member's. */
  claim(memberId: string, ticket: number, db: Database, key: ByteString, holdMs: number): number | Promise<unknown> {
    const claim = this.#claims.of(db).claim(key, holdMs, memberId) as Claim | Promise<undefined>;
    if (claim instanceof Promise) return claim;
    const earlier = this.#tickets.get(claim);
    if (earlier !== undefined) return earlier;
    const grants = this.#byMember.get(memberId) ?? new Map<number, Grant>();
    const timer = afterMs(holdMs + LATE_STORE_MS, () => grants.delete(ticket));
    this.#byMember.set(memberId, grants.set(ticket, { claim, db, key, untilMs: monotonicMs() + holdMs, timer }));
    this.#tickets.set(claim, ticket);
    return ticket;
  }

  /** Gives null, and runs nothing, if the claim has ended. */
  finish(memberId: string, ticket: number, commands: readonly Args[]): Reply {
    const grants = this.#byMember.get(memberId);
    const grant = grants?.get(ticket);
    grants?.delete(ticket);
    realTimers.clearTimeout(grant?.timer);
    return (grant?.claim.finish(commands) as readonly Reply[] | undefined) ?? null;
  }

  /** A member has gone, so others may load its keys. */
  forget(memberId: string): void {
    for (const { timer } of this.#byMember.get(memberId)?.values() ?? []) realTimers.clearTimeout(timer);
    if (this.#byMember.delete(memberId)) this.#claims.cancelHeldBy(memberId);
  }

  /** The claims that still hold, for the next owner to `inherit`. */
  bequeath(): Frame {
    const held: Reply[] = [];
    for (const [memberId, grants] of this.#byMember) {
      for (const [ticket, { claim, db, key, untilMs }] of grants) {
        const isHolding = this.#claims.of(db).claim(key, 0, memberId) === claim;
        if (isHolding) held.push([memberId, ticket, db.index, key, untilMs - monotonicMs()]);
      }
    }
    return held;
  }

  inherit(held: Frame): void {
    const { engine } = this.store;
    for (const [memberId, ticket, index, key, holdMs] of held as [string, number, number, ByteString, number][]) {
      if (engine.hasDatabase(index)) this.claim(memberId, ticket, engine.database(index), key, holdMs);
    }
  }
}
