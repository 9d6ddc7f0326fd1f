/**
 * Applies a master's stream of writes.
 *
 * Invariant: the offset moves only over whole commands and whole transactions, as they are applied. So wherever the link
 * is cut, the contents are exactly the master's at our offset, and what was half received is simply asked for again.
 */

import { nameOf, type Refusal, ReplayPolicy } from "../../aof/replay-policy.js";
import { quoteBytes } from "../../base/bytes.js";
import type { CommandError } from "../../base/errors.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { Session } from "../../engine/session.js";
import { RespError, RespReader } from "../../resp/reader.js";
import type { StoreEvents } from "../../store/events.js";
import { NetworkError } from "../../store/network.js";
import type { ServerState } from "../server-state.js";

const MAX_NAME_BYTES = 64;

export class StreamApplier {
  /** The master has sent REPLCONF GETACK. */
  isAckDue = false;
  private readonly reader = new RespReader();
  private readonly session: Session;
  private readonly policy: ReplayPolicy<undefined>;
  /** The bytes received and not yet passed on, and where in the reader's input they start and are applied up to. */
  private readonly unpassed: Buffer[] = [];
  private passedBytes = 0;
  private appliedBytes = 0;
  private readonly failures: StoreEvents["masterCommandFailed"][] = [];

  constructor(private readonly server: ServerState) {
    const { engine } = server.store;
    this.session = new Session(engine, "master");
    this.session.db = engine.database(Math.max(0, server.replication.history.streamDb));
    const { aofSkipUnknownCommands: skipUnknownCommands, aofRenamedCommands: renamedCommands } = server.settings;
    this.policy = new ReplayPolicy<undefined>(
      this.session,
      { skipUnknownCommands, renamedCommands },
      {
        failed: (_, args, error) => this.noteFailure(args, error),
        skipped: (_, args, error) => this.noteFailure(args, error),
        refuse: (_, args, refusal) => this.refuse(args, refusal),
        aside: (args) => this.takeAside(args),
      },
    );
  }

  /** Throws a RespError if the stream is not RESP, and a NetworkError at a refused command, after applying what came before. */
  apply(chunk: Buffer): void {
    const { server } = this;
    this.unpassed.push(chunk);
    this.reader.push(chunk);
    let broken: unknown;
    // A log that cannot be written has said so by event, and memory must follow the master all the same.
    server.turns.commit(() => {
      try {
        this.applyWholeItems();
      } catch (error) {
        broken = error;
      }
    });
    this.passOnApplied();
    server.activity.counters.failedMasterCommands += this.failures.length;
    for (const failure of this.failures.splice(0)) server.store.events.emit("masterCommandFailed", failure);
    if (broken !== undefined) throw broken;
  }

  private applyWholeItems(): void {
    const { reader, policy } = this;
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      // An empty line or array counts toward the offset, and does nothing.
      if (item === "command" && reader.argCount > 0) policy.apply(reader.args(), undefined);
      else if (item === "line" && reader.arg(0) !== "") {
        throw new RespError(`${quoteBytes(reader.arg(0), MAX_NAME_BYTES)} is no command`);
      }
      if (!policy.isInTransaction) this.appliedBytes = reader.endOffsetBytes;
    }
  }

  private takeAside(args: Args): void {
    const name = nameOf(args);
    if (name === "REPLCONF") this.isAckDue ||= keyword(args[1] ?? "") === "GETACK";
    else if (name === "PUBLISH" || name === "SPUBLISH") this.session.engine.execute(this.session, args);
  }

  private noteFailure(args: Args, error: CommandError): void {
    this.failures.push({ command: nameOf(args), error });
  }

  /** The link ends, and the full sync that follows brings whatever the command wrote. */
  private refuse(args: Args, { problem, kind, error }: Refusal): Error {
    if (kind === "not understood") this.noteFailure(args, error);
    const nextStep =
      kind === "no database"
        ? this.session.engine.adviceOnDatabases()
        : "A full sync follows. To go on without such commands, and lose what they write, set `aofSkipUnknownCommands`.";
    return new NetworkError("MASTER_PROTOCOL", `The master's stream cannot be followed: ${problem}. ${nextStep}`);
  }

  private passOnApplied(): void {
    const { replication } = this.server;
    replication.history.streamDb = this.session.db.index;
    let wholeChunks = 0;
    while (this.passedBytes < this.appliedBytes) {
      const chunk = this.unpassed[wholeChunks];
      const part = chunk.subarray(0, this.appliedBytes - this.passedBytes);
      replication.passOn(part);
      this.passedBytes += part.length;
      if (part.length === chunk.length) wholeChunks++;
      else this.unpassed[wholeChunks] = chunk.subarray(part.length);
    }
    this.unpassed.splice(0, wholeChunks);
  }
}
