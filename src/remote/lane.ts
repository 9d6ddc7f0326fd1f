/**
 * The calls whose order must hold: all those of a single server, or those of one Cluster slot.
 *
 * Calls are pipelined, so when a server refuses one for the moment (LOADING, CLUSTERDOWN, MOVED...) later ones are
 * already on their way. The lane then sends nothing until all of those are answered, puts the refused ones back in
 * their order, and tries the first alone. Only a refusal proves that a command did not run, so nothing else is repeated.
 *
 * If the server changes its mind in mid-pipeline, a later call overtakes a refused one. Where they share a key, a later
 * read is repeated too; after a later write the refused call fails, since it could now only run out of turn.
 */

import { CommandError } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { RawReply } from "../store/calls/decoders.js";
import type { Call } from "./call.js";
import { Connection, type Outcome } from "./connection.js";
import { TouchedKeys } from "./footprint.js";
import { ConnectionError, unanswered } from "./link.js";

/** What to do about an error reply: give it to the caller, or try again, at once, soon, or on a new connection. */
export type Remedy = "fail" | "resend" | "pause" | "redial";

export interface Router {
  /** Where the call goes now; or why it never will; or undefined while it must wait for the next `advance()`. */
  route(call: Call): Connection | ConnectionError | undefined;
  remedyFor(call: Call, error: CommandError, connection: Connection): Remedy;
  onSelected(db: number): void;
  onEmpty(): void;
}

/** How long a server that is not ready is left alone. */
export const PAUSE_MS = 50;

export class Lane {
  /** The refusal that holds the lane up, if one does. */
  obstacle: CommandError | undefined = undefined;
  /** Where the calls under way are. They are never on two connections at once. */
  connection: Connection | undefined = undefined;
  readonly #router: Router;
  /** A queue as two stacks: the next call is the last of `#front`, and new ones join `#back`. */
  #front: Call[] = [];
  #back: Call[] = [];
  #underWayCount = 0;
  /** Calls under way on several keys of a slot. In a migration these alone are refused while their neighbours run. */
  readonly #atRisk = new TouchedKeys();
  #setback: Setback | undefined;
  #sendsOneAtATime = false;
  #pause: NodeJS.Timeout | undefined;

  constructor(router: Router) {
    this.#router = router;
  }

  add(call: Call): void {
    this.#back.push(call);
    this.advance();
  }

  /** Sends what may be sent. */
  advance(): void {
    if (this.#underWayCount === 0) this.#recover();
    for (let call = this.#peek(); call !== undefined; call = this.#peek()) {
      if (this.#mustWait(call)) return;
      const route = this.#router.route(call);
      if (route === undefined) {
        this.obstacle = undefined;
        this.#sendsOneAtATime = true; // A server that has just come back may be loading.
        return;
      }
      if (this.#underWayCount > 0 && route !== this.connection) return;
      this.#front.pop();
      if (route instanceof Connection) this.#send(call, route);
      else call.fail(route);
    }
    if (this.#underWayCount > 0 || this.#pause !== undefined) return;
    this.obstacle = undefined;
    this.#router.onEmpty();
  }

  /** Fails the calls that are waiting for a server to stop refusing. */
  giveUp(): void {
    if (this.#pause === undefined || this.obstacle === undefined) return;
    for (const call of [...this.#front, ...this.#back]) call.fail(this.obstacle);
  }

  #peek(): Call | undefined {
    for (;;) {
      if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), this.#front];
      const call = this.#front.at(-1);
      if (!call?.isSettled) return call;
      this.#front.pop();
    }
  }

  #mustWait(call: Call): boolean {
    if (this.#pause !== undefined) return true;
    if (this.#underWayCount === 0) return false;
    // A loading server takes SELECT, and an earlier call that it refused would be repeated in the wrong database.
    if (this.#sendsOneAtATime || this.#setback !== undefined || call.selectsDb !== undefined) return true;
    return !this.#atRisk.isEmpty && this.#atRisk.conflictWith(call.footprint);
  }

  #send(call: Call, connection: Connection): void {
    const { multiRefusal } = connection.greeting;
    if (call.isTransaction && multiRefusal !== undefined) {
      call.fail(multiRefusal);
      return;
    }
    const isAtRisk = call.slot !== undefined && call.footprint.keys.length > 1;
    if (isAtRisk) this.#atRisk.add(call.footprint);
    this.#underWayCount++;
    this.connection = call.connection = connection;
    call.isUnderWay = true;
    connection.send(call.framedFor(connection), (outcome) => {
      if (isAtRisk) this.#atRisk.remove(call.footprint);
      this.#underWayCount--;
      call.isUnderWay = false;
      this.#receive(call, outcome, connection);
      this.advance();
    });
  }

  #receive(call: Call, outcome: Outcome, connection: Connection): void {
    if (outcome instanceof ConnectionError) {
      this.#setback?.noteRun(call);
      call.fail(unanswered(`${connection.name} gave no reply (${outcome.message})`));
      return;
    }
    const reply = call.replyIn(outcome);
    const mayBeRefusal = reply instanceof CommandError && !call.isScriptsOwnError(outcome);
    const remedy = mayBeRefusal ? this.#router.remedyFor(call, reply, connection) : "fail";
    if (remedy === "redial" && call.isScript) call.fail(reply); // Its READONLY has no witness.
    if (reply instanceof CommandError && remedy !== "fail") {
      call.refusalCount++;
      this.obstacle = reply;
      this.#setback ??= new Setback();
      this.#setback.noteRefusal(call, reply, remedy);
    } else if (!this.#setback?.repeatsRead(call)) this.#finish(call, reply);
  }

  #finish(call: Call, reply: RawReply): void {
    if (call.selectsDb !== undefined && reply === "OK") this.#router.onSelected(call.selectsDb);
    if (this.#setback !== undefined) this.#setback.noteRun(call);
    else this.obstacle = undefined;
    this.#sendsOneAtATime = false;
    if (reply instanceof CommandError) call.fail(reply);
    else call.succeed(reply);
  }

  /** With every call answered, puts the refused ones back at the head. */
  #recover(): void {
    const setback = this.#setback;
    if (setback === undefined) return;
    this.#setback = undefined;
    this.#sendsOneAtATime = true;
    for (const call of setback.callsToRepeat()) this.#front.push(call);
    if (setback.remedies.has("redial")) this.connection?.destroy("it leads to a replica");
    if (!setback.remedies.has("pause")) return;
    this.#pause = realTimers.setTimeout(() => {
      this.#pause = undefined;
      this.advance();
    }, PAUSE_MS);
    this.#pause.unref();
  }
}

/** What became of the calls of one pipeline, from its first refusal on. */
class Setback {
  readonly remedies = new Set<Remedy>();
  /** In the order of sending. A call with a refusal is to be repeated, and one without may have run. */
  readonly #history: { call: Call; refusal?: CommandError }[] = [];
  readonly #refused = new TouchedKeys();
  #latestRefusal: CommandError | undefined;

  noteRefusal(call: Call, refusal: CommandError, remedy: Remedy): void {
    this.remedies.add(remedy);
    this.#history.push({ call, refusal });
    this.#refused.add(call.footprint);
    this.#latestRefusal = refusal;
  }

  noteRun(call: Call): void {
    this.#history.push({ call });
  }

  /** Takes a read back if it should have seen a refused write. Its reply is then to be dropped. */
  repeatsRead(call: Call): boolean {
    if (call.footprint.mayWrite || !this.#refused.conflictWith(call.footprint)) return false;
    this.#history.push({ call, refusal: this.#latestRefusal });
    return true;
  }

  /** Last first. Fails those that were overtaken. */
  *callsToRepeat(): Generator<Call> {
    const ranLater = new TouchedKeys();
    for (const { call, refusal } of this.#history.reverse()) {
      if (refusal === undefined) ranLater.add(call.footprint);
      else if (ranLater.conflictWith(call.footprint)) call.fail(refusal);
      else yield call;
    }
  }
}
