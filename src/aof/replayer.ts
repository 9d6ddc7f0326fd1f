/** Applies a log's commands to an engine as history: nothing expires, and nothing is refused for role or memory. */
import { quoteBytes, toText } from "../base/bytes.js";
import { CommandError, UnsupportedFileError } from "../base/errors.js";
import type { Reply } from "../base/reply.js";
import type { RespReader } from "../base/resp-reader.js";
import { type Args, keyword, UnknownCommandError } from "../engine/command-table.js";
import { canSetDirectly, setProbedKey } from "../engine/direct-strings.js";
import type { Engine } from "../engine/engine.js";
import { Session } from "../engine/session.js";
import type { AofReader } from "./reader.js";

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

export interface ReplayerOptions {
  /** Whether to count and pass over EVAL and unknown commands, instead of throwing. Default false. */
  readonly skipUnknownCommands?: boolean;
  /** How the caller's user turns that on, for the error's next step. */
  readonly skipOptionName?: string;
  /** Whether a command for a database that we lack only counts as failed, as in Redis, instead of throwing. Default false. */
  readonly toleratesMissingDatabases?: boolean;
}

/** A log that fails throughout must not fill the memory with reports. */
const MAX_REPORTED = 100;
const MAX_NAME_BYTES = 64;
const SCRIPT_COMMANDS = /^(?:EVAL|EVALSHA|FCALL)(?:_RO)?$/;
const SERVER_GROUPS = ["server", "connection", "pubsub"];
/** These change no data. SCRIPT only fills the script cache, and the others occur in a recorded replication stream. */
const HARMLESS_COMMANDS = ["SCRIPT", "PING", "PUBLISH", "SPUBLISH", "REPLCONF"];
/** So many digits always make a safe integer. */
const MAX_DEADLINE_DIGITS = 15;

type Place = Omit<FailedCommand, "message">;

export class Replayer {
  failedCount = 0;
  /** The first hundred. */
  readonly failures: FailedCommand[] = [];
  skippedCount = 0;
  /** How often each unknown command was skipped, for the first hundred names. */
  readonly skippedByName = new Map<string, number>();
  private session: Session;
  private input: RespReader | undefined = undefined;
  private queued: Place[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly options: ReplayerOptions = {},
  ) {
    this.session = new Session(engine, "log");
  }

  /** Applies the reader's current command. Inside `engine.inUnit("log", ...)`, many calls share one reading of the clock. */
  apply(reader: AofReader): void {
    const { resp } = reader;
    if (resp !== this.input) {
      // Each file starts in database 0, with no transaction open.
      this.input = resp;
      this.session.unwatchAll();
      this.session = new Session(this.engine, "log");
    }
    try {
      if (!this.setDirectly(resp)) this.execute(reader, resp.args());
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.noteFailure(placeOf(reader), error);
    }
  }

  /** SET, plain or with PXAT, is most of most logs. Straight from its bytes it makes no strings, and is twice as fast. */
  private setDirectly(resp: RespReader): boolean {
    const { engine, session } = this;
    const { argCount, bytes } = resp;
    if ((argCount !== 3 && argCount !== 5) || !resp.argIs(0, "SET") || !canSetDirectly(session)) return false;
    const deadlineMs = argCount === 5 ? plainDeadlineOf(resp) : undefined;
    if (deadlineMs === 0) return false;
    engine.beginUnit("log");
    try {
      engine.probe.loadBytes(bytes, resp.argStart(1), resp.argEnd(1));
      setProbedKey(session.db, bytes, resp.argStart(2), resp.argEnd(2), deadlineMs);
    } finally {
      engine.endUnit();
    }
    return true;
  }

  private execute(reader: AofReader, args: Args): void {
    const { engine, session } = this;
    if (!this.canRun(args)) {
      this.passOver(reader);
      return;
    }
    const { queue } = session;
    const queuedBefore = queue?.calls.length;
    const reply = engine.execute(session, args);
    if (queue === undefined) {
      if (session.queue !== undefined) this.queued = [];
    } else if (queue.calls.length !== queuedBefore) this.queued.push(placeOf(reader));
    else if (Array.isArray(reply)) {
      for (const [index, each] of (reply as readonly Reply[]).entries()) {
        if (each instanceof CommandError) this.noteFailure(this.queued[index], each);
      }
    }
  }

  /** Scripts are declared only to be refused, and a file has no business with commands like CONFIG and SHUTDOWN. */
  private canRun(args: Args): boolean {
    try {
      const { group, isWrite, command } = this.engine.commands.resolve(args);
      if (group === "scripting") return keyword(args[0]) === "FUNCTION";
      return isWrite || command.name === "SELECT" || !SERVER_GROUPS.includes(group);
    } catch (error) {
      return !(error instanceof UnknownCommandError);
    }
  }

  private passOver(reader: AofReader): void {
    const { file, offsetBytes, name } = placeOf(reader);
    if (HARMLESS_COMMANDS.includes(name)) return;
    if (!this.options.skipUnknownCommands) {
      const shown = quoteBytes(reader.resp.arg(0), MAX_NAME_BYTES);
      throw new UnsupportedFileError(
        SCRIPT_COMMANDS.test(name) ? `${shown} needs Lua, which ebbdb does not run` : `unknown command ${shown}`,
        file,
        offsetBytes,
        "Have Redis rewrite the log (BGREWRITEAOF), or skip such commands, and lose what they wrote, with " +
          `${this.options.skipOptionName ?? "`skipUnknownCommands: true`"}.`,
      );
    }
    this.skippedCount++;
    const count = this.skippedByName.get(name) ?? 0;
    if (count > 0 || this.skippedByName.size < MAX_REPORTED) this.skippedByName.set(name, count + 1);
  }

  private noteFailure(place: Place, error: CommandError): void {
    // After a SELECT that failed, writes land in the database before it, on top of that one's own keys.
    if (error.message.endsWith("DB index is out of range") && !this.options.toleratesMissingDatabases) {
      throw new UnsupportedFileError(
        `${place.name} names a database beyond ebbdb's ${this.engine.databaseCount}`,
        place.file,
        place.offsetBytes,
        this.engine.adviceOnDatabases(),
      );
    }
    if (++this.failedCount <= MAX_REPORTED) this.failures.push({ ...place, message: error.message });
  }
}

const placeOf = ({ file, resp, commandNumber }: AofReader): Place => ({
  file,
  offsetBytes: resp.offsetBytes,
  commandNumber,
  name: toText(keyword(resp.arg(0).slice(0, MAX_NAME_BYTES))),
});

/** The time in `SET key value PXAT time`, or 0 for anything that the command itself must judge. */
function plainDeadlineOf(resp: RespReader): number {
  const { bytes } = resp;
  const start = resp.argStart(4);
  const end = resp.argEnd(4);
  if (!resp.argIs(3, "PXAT") || end - start > MAX_DEADLINE_DIGITS || bytes[start] === 0x30) return 0;
  let deadlineMs = 0;
  for (let at = start; at < end; at++) {
    const digit = bytes[at] - 0x30;
    if (digit < 0 || digit > 9) return 0;
    deadlineMs = deadlineMs * 10 + digit;
  }
  return deadlineMs;
}
