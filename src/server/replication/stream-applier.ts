/**
 * Applies a master's stream of writes.
 *
 * Invariant: the offset moves only over whole commands and whole transactions, as they are applied. So wherever the link
 * is cut, the contents are exactly the master's at our offset, and what was half received is simply asked for again.
 */

import { quoteBytes, toText } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { RespError, RespReader } from "../../base/resp-reader.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { refusal } from "../../engine/commands/arguments.js";
import { Session } from "../../engine/session.js";
import type { StoreEvents } from "../../runtime/events.js";
import { NetworkError } from "../../runtime/network.js";
import type { Hub } from "../hub.js";

const MAX_NAME_BYTES = 64;

export class StreamApplier {
  /** The master has sent REPLCONF GETACK. */
  isAckDue = false;
  private readonly reader = new RespReader();
  private readonly session: Session;
  private transaction: Args[] | undefined = undefined;
  /** The bytes received and not yet passed on, and where in the reader's input they start and are applied up to. */
  private readonly unpassed: Buffer[] = [];
  private passedBytes = 0;
  private appliedBytes = 0;
  private readonly failures: StoreEvents["masterCommandFailed"][] = [];

  constructor(private readonly hub: Hub) {
    const { engine } = hub.store;
    this.session = new Session(engine, "master");
    this.session.db = engine.database(Math.max(0, hub.replication.history.streamDb));
  }

  /** Throws a RespError if the stream is not RESP, after applying what came before. */
  apply(chunk: Buffer): void {
    const { hub } = this;
    this.unpassed.push(chunk);
    this.reader.push(chunk);
    let broken: unknown;
    // A log that cannot be written has said so by event, and memory must follow the master all the same.
    hub.turns.commit(() => {
      try {
        this.applyWholeItems();
      } catch (error) {
        broken = error;
      }
    });
    this.passOnApplied();
    hub.activity.counters.failedMasterCommands += this.failures.length;
    for (const failure of this.failures.splice(0)) hub.store.events.emit("masterCommandFailed", failure);
    if (broken !== undefined) throw broken;
  }

  private applyWholeItems(): void {
    const { reader, session } = this;
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      if (item === "line") {
        if (reader.arg(0) !== "") throw new RespError(`${quoteBytes(reader.arg(0), MAX_NAME_BYTES)} is no command`);
      } else if (reader.argCount === 0) {
        // An empty array counts toward the offset, and does nothing.
      } else if (reader.argIs(0, "MULTI")) this.transaction = [];
      else if (this.transaction === undefined) this.run(reader.args());
      else if (reader.argIs(0, "EXEC")) {
        // Not by the engine's own MULTI, where one command that we do not know would take the others with it.
        const commands = this.transaction;
        this.transaction = undefined;
        session.engine.inUnit("master", () => {
          for (const args of commands) this.run(args);
        });
      } else this.transaction.push(reader.args());
      if (this.transaction === undefined) this.appliedBytes = reader.endOffsetBytes;
    }
  }

  private run(args: Args): void {
    const { session } = this;
    try {
      const declared = session.engine.commands.resolve(args);
      if (declared.command.name === "REPLCONF") this.isAckDue ||= keyword(args[1] ?? "") === "GETACK";
      else if (declared.group === "server" && !declared.isWrite) throw refusal("a master may only send writes");
      else session.engine.executeDeclared(session, declared, args);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      if (keyword(args[0]) === "SELECT") {
        // Skipping it would run the writes of that database, FLUSHDB too, in the one before.
        const problem = `The master wrote to a database beyond the first ${session.engine.databaseCount}, which ebbdb does not have.`;
        throw new NetworkError("MASTER_PROTOCOL", `${problem} ${session.engine.adviceOnDatabases()}`);
      }
      this.failures.push({ command: toText(keyword(args[0].slice(0, MAX_NAME_BYTES))), error });
    }
  }

  private passOnApplied(): void {
    const { replication } = this.hub;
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
