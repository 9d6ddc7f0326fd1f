import { monotonicMs } from "../../base/slices.js";
import type { RdbFormat, WritableVersion } from "../../rdb/codec/format.js";
import type { Connection } from "../connection.js";
import { commandLimitOf, type ReplicaKind, SyncRecord } from "./replica-limits.js";

/** What we know of a connection that is, or is about to become, our replica. */
export class Replica {
  /**
   * In INFO's words. "wait_bgsave": its snapshot has not begun. "send_bulk": it is getting the snapshot, while the stream
   * piles up behind. "online": it gets the stream. Undefined for an ordinary client.
   */
  state: "wait_bgsave" | "send_bulk" | "online" | undefined = undefined;
  listeningPort = 0;
  kind: ReplicaKind = "unknown";
  record = new SyncRecord();
  /** The version of the snapshot that it was sent, until it acknowledges that. */
  unconfirmedVersion: WritableVersion | undefined = undefined;
  takesEofForm = false;
  takesNewId = false;
  wantsOnlySnapshot = false;
  /** One that came by SYNC never acknowledges. */
  sendsAcks = true;
  /** After a snapshot in the EOF form, the stream starts at the replica's first acknowledgement. */
  awaitsFirstAck = false;
  ackedOffset: number | undefined = undefined;
  /** When it last acknowledged, or took a piece of its snapshot. */
  heardAtMs = 0;
  host: string;

  constructor(readonly connection: Connection) {
    this.host = connection.peer.host;
  }

  goOnline(): void {
    this.state = "online";
    this.awaitsFirstAck = false;
    this.heardAtMs = monotonicMs();
    this.connection.output.setHeld(false);
  }

  /** A snapshot that it is loading counts, since it gets no stream unless that succeeds. */
  get commandLimit(): RdbFormat | undefined {
    return commandLimitOf(this.kind, Math.max(this.record.loadedVersion, this.unconfirmedVersion ?? 0));
  }

  /** Whether what is added to the stream is for it too. */
  get isInStream(): boolean {
    return this.state !== "wait_bgsave" && !this.wantsOnlySnapshot;
  }

  /** Keeps `bytes`, which must not change. */
  sendStream(bytes: Buffer): void {
    if (!this.isInStream) return;
    this.connection.output.addBytes(bytes);
    this.connection.server.turns.noteOutput(this.connection);
    this.connection.checkOutputLimits();
  }
}
