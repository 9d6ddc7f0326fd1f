/**
 * Keeps expiry right in a log from which commands are taken out.
 *
 * A server logs a DEL when a key expires, and a replay goes by those alone. Without the mistake, some are missing and
 * some are wrong:
 *
 *     SET tries 5 PXAT 10:01     SET session x
 *     FLUSHALL       (mistake)   PEXPIREAT session 10:01   (mistake)
 *     INCR tries     at 10:11    DEL session               at 10:01
 *
 * So we follow the deadlines twice, as logged and as undone. Where the two agree the log is obeyed. Where they differ,
 * a DEL goes in before the INCR on the left, and the DEL on the right goes out. Fields of hashes are treated alike.
 *
 * A log knows times to the second at best. A command that may have come after a deadline counts as after it, since a
 * write to a key that is about to expire would be lost with it.
 */
import type { ByteString } from "../../base/bytes.js";
import type { Args } from "../../engine/command-table.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import { DeadlineTracker, type LoggedCommand } from "./deadline-tracker.js";

/** When a command ran, as closely as the log tells. */
export interface TimeSpan {
  readonly earliestMs: number;
  readonly latestMs: number;
}

export class Undo {
  readonly asLogged = new DeadlineTracker();
  readonly asUndone = new DeadlineTracker();
  /** How often the log did not show whether a command came before or after a deadline. */
  guessCount = 0;
  private hasLeftOut = false;
  /** Set if the command before this one was an HDEL. */
  private lastHdelKey: ByteString | undefined = undefined;
  private time: TimeSpan = { earliestMs: 0, latestMs: 0 };

  constructor(private readonly describe: (db: number, args: Args) => LoggedCommand) {}

  /** Whether the log shows that the server removed the key for its deadline. That is never the mistake. */
  isSurelyExpiry({ looksLikeExpiry, db, args }: LoggedCommand, { earliestMs }: TimeSpan): boolean {
    return looksLikeExpiry && isExpired(this.asLogged.deadlineOf(db, args[1]), earliestMs);
  }

  /** `kept` is the command, a part of it, or undefined where it is left out. Returns what to run, each in its database. */
  take(logged: LoggedCommand, kept: LoggedCommand | undefined, time: TimeSpan, stampMs?: number): LoggedCommand[] {
    this.time = time;
    const commands: LoggedCommand[] = [];
    const run = (command: LoggedCommand): void => {
      commands.push(command);
      this.asUndone.apply(command, stampMs);
    };
    const rest = kept && this.hasLeftOut ? this.withoutWrongExpiry(kept) : kept;
    if (rest !== undefined) {
      for (const db of this.hasLeftOut ? (rest.databases ?? []) : []) {
        for (const key of rest.keys) {
          const removal = this.missingExpiry(db, key, rest.args);
          if (removal !== undefined) run(this.describe(db, removal));
        }
      }
      run(rest);
    }
    this.lastHdelKey = logged.args[0] === "HDEL" ? logged.args[1] : undefined;
    this.hasLeftOut ||= kept !== logged;
    this.asLogged.apply(logged, stampMs);
    return commands;
  }

  dispose(): void {
    this.asLogged.dispose();
    this.asUndone.dispose();
  }

  /** What is left of a command once any expiry that only the mistake caused is taken out. */
  private withoutWrongExpiry(command: LoggedCommand): LoggedCommand | undefined {
    const { asLogged, asUndone } = this;
    const { looksLikeExpiry, db, args } = command;
    const key = args[1];
    if (!looksLikeExpiry && args[0] !== "HDEL") return command;
    const deadlineMs = asLogged.deadlineOf(db, key);
    if (looksLikeExpiry && isExpired(deadlineMs, this.time.latestMs)) {
      return this.isDueOnlyIn(deadlineMs, asUndone.deadlineOf(db, key)) ? undefined : command;
    }
    const isDue = (field: ByteString): boolean =>
      isExpired(asLogged.fieldDeadlineOf(db, key, field), this.time.latestMs);
    // A hash that loses its last field to expiry may get a DEL, in place of the HDEL or after it.
    const hasDueFields = isExpired(asLogged.dueTimeOf(db, key), this.time.latestMs);
    const isEmptied = looksLikeExpiry && !asLogged.has(db, key) && key === this.lastHdelKey;
    if (!hasDueFields) return isEmptied ? undefined : command;
    const fields = looksLikeExpiry ? asLogged.fieldsOf(db, key) : args.slice(2);
    if (!fields.every(isDue)) return command;
    const dueInBoth = fields.filter(
      (field) => !this.isDueOnlyIn(asLogged.fieldDeadlineOf(db, key, field), asUndone.fieldDeadlineOf(db, key, field)),
    );
    if (!looksLikeExpiry && dueInBoth.length === fields.length) return command;
    return dueInBoth.length === 0 ? undefined : this.describe(db, ["HDEL", key].concat(dueInBoth));
  }

  private missingExpiry(db: number, key: ByteString, args: Args): Args | undefined {
    const { asLogged, asUndone } = this;
    const dueMs = asUndone.dueTimeOf(db, key);
    if (!isExpired(dueMs, this.time.latestMs)) return undefined;
    const deadlineMs = asUndone.deadlineOf(db, key);
    if (this.isDueOnlyIn(deadlineMs, asLogged.deadlineOf(db, key))) return ["DEL", key];
    if (dueMs === deadlineMs) return undefined;
    // While both have the same field due, as throughout a log with no times, a walk at each command would be quadratic.
    const candidates = dueMs === asLogged.dueTimeOf(db, key) ? args.slice(2) : asUndone.fieldsOf(db, key);
    const due = candidates.filter((field) =>
      this.isDueOnlyIn(asUndone.fieldDeadlineOf(db, key, field), asLogged.fieldDeadlineOf(db, key, field)),
    );
    return due.length === 0 ? undefined : ["HDEL", key].concat(due);
  }

  private isDueOnlyIn(deadlineMs: number, otherDeadlineMs: number): boolean {
    if (deadlineMs === otherDeadlineMs || !isExpired(deadlineMs, this.time.latestMs)) return false;
    if (!isExpired(deadlineMs, this.time.earliestMs)) this.guessCount++;
    return true;
  }
}
