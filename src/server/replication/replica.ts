import { monotonicMs } from "../../base/slices.js";
import type { Connection } from "../connection.js";

/** What we know of a connection that is, or is about to become, our replica. */
export class Replica {
  /**
   * In INFO's words. "wait_bgsave": its snapshot has not begun. "send_bulk": it is getting the snapshot, while the stream
   * piles up behind. "online": it gets the stream. Undefined for an ordinary client.
   */
  state: "wait_bgsave" | "send_bulk" | "online" | undefined = undefined;
  listeningPort = 0;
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

  /** Keeps `bytes`, which must not change. */
  sendStream(bytes: Buffer): void {
    if (this.state === "wait_bgsave" || this.wantsOnlySnapshot) return;
    this.connection.output.addBytes(bytes);
    this.connection.server.turns.noteOutput(this.connection);
    this.connection.checkOutputLimits();
  }
}
