/** Keyspace notifications. Each kind costs the engine time, so it is asked for only while it is on and someone listens. */
import type { ByteString } from "../base/bytes.js";
import { type Args, type DeclaredCommand, keyPositionsOf } from "../engine/command-table.js";
import type { Database, EventClass } from "../engine/database.js";
import type { Engine } from "../engine/engine.js";
import type { KeyProbe } from "../engine/keyspace/key-probe.js";
import type { Session } from "../engine/session.js";
import type { PubSub } from "./pubsub.js";

/** Redis makes the key anew for these, even over one that was there. */
const ARRIVALS = ["rename_to", "move_to", "copy_to", "restore"];

export class Notifications {
  /** The letters of `notify-keyspace-events`. */
  private letters = "";
  /** The keys of the running write that were not there when it began. The first change to one has made it. */
  private readonly absentKeys = new Set<ByteString>();
  private writtenKeys: ReadonlySet<ByteString> = new Set();

  constructor(
    private readonly engine: Engine,
    private readonly pubsub: PubSub,
  ) {}

  turnOn(letters: string): void {
    this.letters = letters;
    this.absentKeys.clear();
    this.engine.keyEvents.toggle(this.noteChange, letters !== "");
    this.engine.writeCommands.toggle(this.noteWrite, letters.includes("n"));
    this.engine.misses.toggle(this.noteMiss, letters.includes("m"));
  }

  private readonly noteWrite = ({ db }: Session, { command }: DeclaredCommand, args: Args): void => {
    this.absentKeys.clear();
    this.writtenKeys = new Set(keyPositionsOf(command, args).map((at) => args[at] ?? ""));
    for (const key of this.writtenKeys) if (db.table.find(this.engine.probe.load(key)) === 0) this.absentKeys.add(key);
  };

  private readonly noteChange = (db: Database, key: ByteString, eventClass: EventClass, event: string): void => {
    const { letters, absentKeys } = this;
    if (letters.includes("n")) {
      const isGone = eventClass === "x" || eventClass === "e" || event === "del";
      if (isGone && this.writtenKeys.has(key)) absentKeys.add(key);
      if (!isGone && (absentKeys.delete(key) || ARRIVALS.includes(event))) this.send(db, key, "new");
    }
    if (letters.includes(eventClass) || letters.includes("A")) this.send(db, key, event);
  };

  private readonly noteMiss = (db: Database, key: KeyProbe): void => this.send(db, key.toByteString(), "keymiss");

  private send({ index }: Database, key: ByteString, event: string): void {
    if (this.letters.includes("K")) this.pubsub.publish("channel", `__keyspace@${index}__:${key}`, event);
    if (this.letters.includes("E")) this.pubsub.publish("channel", `__keyevent@${index}__:${event}`, key);
  }
}
