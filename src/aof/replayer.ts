/** Applies a log's commands to an engine by the replay policy, and keeps count of those that did not go through. */
import { UnsupportedFileError } from "../base/errors.js";
import type { Args } from "../engine/command-table.js";
import { canSetDirectly, setProbedKey } from "../engine/direct-strings.js";
import type { Engine } from "../engine/engine.js";
import { MAX_KEY_BYTES } from "../engine/keyspace/key-probe.js";
import { Session } from "../engine/session.js";
import type { RespReader } from "../resp/reader.js";
import type { AofReader } from "./reader.js";
import { nameOf, type Refusal, ReplayPolicy, type ReplayPolicyOptions } from "./replay-policy.js";
import type { SetBatch } from "./set-batch.js";

/** A command of the log that failed when it was replayed. Redis passes over these in silence. */
export interface FailedCommand {
  /** The path of its file. */
  readonly file: string;
  /** Where it starts in that file. */
  readonly offsetBytes: number;
  /** Its place in the whole log, from 1. */
  readonly commandNumber: number;
  /** Its name, in capitals. */
  readonly name: string;
  /** The error's text. */
  readonly message: string;
}

export interface ReplayerOptions extends ReplayPolicyOptions {
  /** The next step to give for a command that is not understood, in the words of the caller's options. */
  readonly adviceOnUnknown?: string;
}

/** A log that fails throughout must not fill the memory with reports. */
const MAX_REPORTED = 100;
/** So many digits always make a safe integer. */
const MAX_DEADLINE_DIGITS = 15;

type Place = Omit<FailedCommand, "name" | "message">;

export class Replayer {
  failedCount = 0;
  /** The first hundred. */
  readonly failures: FailedCommand[] = [];
  skippedCount = 0;
  /** How often each command that is not understood was skipped, for the first hundred names. */
  readonly skippedByName = new Map<string, number>();
  private policy!: ReplayPolicy<Place>;
  private input: RespReader | undefined = undefined;
  private readonly isSetItself: boolean;

  constructor(
    private readonly engine: Engine,
    private readonly options: ReplayerOptions = {},
    /** For a caller that ends it before anything else looks at the engine. */
    private readonly batch?: SetBatch,
  ) {
    this.isSetItself = !Object.values(options.renamedCommands ?? {}).some((name) => name.toUpperCase() === "SET");
  }

  /** Applies the reader's current command, or `args` in its place. Call it inside `engine.inUnit("log", ...)`. */
  apply(reader: AofReader, args?: Args): void {
    const { resp, timeMs } = reader;
    if (resp !== this.input) this.beginFile(resp);
    // A relative lifetime, as in an old or hand-written log, counts from when it was written.
    if (timeMs !== undefined) this.engine.nowMs = timeMs;
    if (args === undefined && this.setDirectly(resp)) return;
    this.batch?.end();
    const { file, commandNumber } = reader;
    this.policy.apply(args ?? resp.args(), { file, offsetBytes: resp.offsetBytes, commandNumber });
  }

  /** Each file starts in database 0, with no transaction open. */
  private beginFile(resp: RespReader): void {
    this.input = resp;
    this.batch?.end();
    this.policy?.session.unwatchAll();
    this.policy = new ReplayPolicy<Place>(new Session(this.engine, "log"), this.options, {
      failed: (place, args, { message }) => {
        if (++this.failedCount <= MAX_REPORTED) this.failures.push({ ...place, name: nameOf(args), message });
      },
      skipped: (_place, args) => this.countSkipped(nameOf(args)),
      refuse: ({ file, offsetBytes }, _args, { problem, kind }) =>
        new UnsupportedFileError(problem, file, offsetBytes, this.nextStepAfter(kind)),
    });
  }

  /** SET, plain or with PXAT, is most of most logs. Straight from its bytes it makes no strings, and is twice as fast. */
  private setDirectly(resp: RespReader): boolean {
    const { engine, policy } = this;
    const { argCount, bytes } = resp;
    if ((argCount !== 3 && argCount !== 5) || !resp.argIs(0, "SET") || !this.isSetItself) return false;
    if (policy.isInTransaction || !canSetDirectly(policy.session)) return false;
    const deadlineMs = argCount === 5 ? plainDeadlineOf(resp) : undefined;
    if (deadlineMs === 0 || resp.argEnd(1) - resp.argStart(1) > MAX_KEY_BYTES) return false;
    engine.probe.loadBytes(bytes, resp.argStart(1), resp.argEnd(1));
    const { db } = policy.session;
    const start = resp.argStart(2);
    const end = resp.argEnd(2);
    if (!this.batch?.trySet(db, bytes, start, end, deadlineMs)) setProbedKey(db, bytes, start, end, deadlineMs);
    return true;
  }

  private countSkipped(name: string): void {
    this.skippedCount++;
    const count = this.skippedByName.get(name) ?? 0;
    if (count > 0 || this.skippedByName.size < MAX_REPORTED) this.skippedByName.set(name, count + 1);
  }

  private nextStepAfter(kind: Refusal["kind"]): string {
    if (kind === "no database") return this.engine.adviceOnDatabases();
    return (
      this.options.adviceOnUnknown ??
      "Give any renames with `renamedCommands`, or skip such commands, and lose what they wrote, with `skipUnknownCommands: true`."
    );
  }
}

/** The time in `SET key value PXAT time`, or 0 for anything that the command itself must judge. */
function plainDeadlineOf(resp: RespReader): number {
  const { bytes } = resp;
  const start = resp.argStart(4);
  const end = resp.argEnd(4);
  if (!resp.argIs(3, "PXAT") || end - start > MAX_DEADLINE_DIGITS || bytes[start] === 0x30) return 0;
  // Two halves keep the arithmetic in 32-bit integers.
  const middle = Math.max(start, end - 8);
  const high = numberIn(bytes, start, middle);
  const low = numberIn(bytes, middle, end);
  return high < 0 || low < 0 ? 0 : high * 1e8 + low;
}

/** -1 unless all are digits. */
function numberIn(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) {
    const digit = bytes[at] - 0x30;
    if (digit < 0 || digit > 9) return -1;
    value = (value * 10 + digit) | 0;
  }
  return value;
}
