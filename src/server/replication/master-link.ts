/** A replica's link to its master: connect, sync, follow, and start again whenever it breaks. Loaded on first use. */
import { codeOf, messageOf } from "../../base/errors.js";
import { monotonicMs, realTimers } from "../../base/slices.js";
import type { MasterAddress } from "../../config/master-url.js";
import { DEFAULT_SETTINGS } from "../../config/settings.js";
import { RespError } from "../../resp/reader.js";
import { hostAndPort } from "../../resp/redis-url.js";
import { type MasterLinkState, NetworkError } from "../../store/network.js";
import type { ServerState } from "../server-state.js";
import { shakeHands } from "./handshake.js";
import { MasterSocket } from "./master-socket.js";
import { receiveSnapshot } from "./receive-snapshot.js";
import { StreamApplier } from "./stream-applier.js";

const HEARTBEAT_MS = 1000;
const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 5000;
/** Applications write to a restarted master before its replicas are back, so the guard cannot ask for no keys at all. */
const NEARLY_EMPTY_SHARE = 0.1;

export class MasterLink {
  /** In the words of ROLE. */
  state: "connect" | "handshake" | "sync" | "connected" = "connect";
  lastError: Error | undefined = undefined;
  /** When the link last went down. Undefined if it has never been up. */
  downSinceMs: number | undefined = undefined;
  socket: MasterSocket | undefined = undefined;
  /** Resolves once the link, having been cancelled, has let go of everything. */
  stopped: Promise<void> = Promise.resolve();
  private failuresInARow = 0;
  /** The id of a master that the guard found empty. It stays refused however many writes it takes. */
  private emptyMasterId: string | undefined = undefined;
  private onState: (state: MasterLinkState) => void = () => {};

  constructor(
    private readonly server: ServerState,
    private readonly master: MasterAddress,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener("abort", () => this.socket?.close());
  }

  /** Gives the outcome of the first attempt. */
  start(): Promise<MasterLinkState> {
    return new Promise((resolve, reject) => {
      this.onState = (state) => {
        if (state.status === "down" && codeOf(state.error) === "MASTER_AUTH") reject(state.error);
        else resolve(state);
      };
      this.stopped = this.run().then(() => reject(this.signal.reason));
    });
  }

  /** Breaks the current connection, for CLIENT KILL. Returns whether it was up. */
  cut(): boolean {
    if (this.state === "connected") this.socket?.close("CLIENT KILL ended it");
    return this.state === "connected";
  }

  private async run(): Promise<void> {
    while (!this.signal.aborted) {
      const heartbeat = realTimers.setInterval(() => this.beat(), HEARTBEAT_MS);
      const failure = await this.connectAndFollow().catch((error: unknown) => error);
      realTimers.clearInterval(heartbeat);
      this.socket?.close();
      this.socket = undefined;
      if (this.state === "connected") {
        this.downSinceMs = monotonicMs();
        if (!this.server.replication.needsFullSync) this.failuresInARow = 0;
      }
      this.state = "connect";
      if (this.signal.aborted || this.server.store.isClosed) return;
      // With jitter, so that the replicas of a master that comes back do not all ask at once.
      const ceilingMs = Math.min(FIRST_RETRY_MS * 2 ** this.failuresInARow++, LONGEST_RETRY_MS);
      const retryInMs = Math.round(ceilingMs * (0.75 + Math.random() / 4));
      this.lastError = failure instanceof Error ? failure : new Error(messageOf(failure));
      if (this.downSinceMs === undefined) this.warnUnsynced(this.lastError.message, this.lastError);
      this.report({ status: "down", error: this.lastError, retryInMs });
      await this.sleep(retryInMs);
    }
  }

  private async connectAndFollow(): Promise<never> {
    const { server, master } = this;
    const { settings, replication } = server;
    const { history } = replication;
    const socket = await MasterSocket.open(master, settings, this.signal);
    this.socket = socket;
    this.checkWanted();
    this.state = "handshake";
    const answer = await shakeHands(socket, {
      user: master.user ?? settings.masteruser,
      password: master.password ?? settings.masterauth,
      listeningPort: this.announcedPort,
      position: history.hasBacklog && !replication.needsFullSync ? history : undefined,
    });
    this.checkWanted();
    if (answer.sync === "full") await this.syncFully(socket, answer.id, answer.offset);
    else if (answer.id !== history.id) {
      history.branch(answer.id);
      server.store.engine.masterReplicationId = answer.id;
      replication.dropReplicas();
    }
    this.checkWanted();
    this.state = "connected";
    this.lastError = undefined;
    this.acknowledge();
    this.report({ status: "up", sync: answer.sync });
    return this.follow(socket);
  }

  /** Where the master can reach us, as FAILOVER must. `open()` follows before `listen()` can be called, so a port that was set counts. */
  private get announcedPort(): number {
    const { settings, listeners } = this.server;
    const [listening] = listeners;
    const name = settings.tlsReplication ? "tlsPort" : "port";
    return listening?.[name] ?? (settings[name] === DEFAULT_SETTINGS[name] ? 0 : settings[name]);
  }

  private async syncFully(socket: MasterSocket, id: string, offset: number): Promise<void> {
    const { store, replication } = this.server;
    this.state = "sync";
    if (id === this.emptyMasterId) this.guardAgainstEmpty(socket, id, 0);
    const { loader, loaded } = await receiveSnapshot(socket, store.engine, (work) => {
      this.checkWanted();
      store.background.slice(work);
    });
    let isSwapped = false;
    try {
      this.checkWanted();
      // Under the id that our contents came from, an empty master is one that was flushed on purpose.
      const isKnown = id === replication.history.id || id === store.engine.masterReplicationId;
      if (!isKnown) this.guardAgainstEmpty(socket, id, loaded.keyCount);
      const streamDb = Number(loaded.aux.get("repl-stream-db") ?? 0);
      const { databaseCount } = store.engine;
      if (!Number.isInteger(streamDb) || streamDb >= databaseCount) {
        throw socket.brokeProtocol(`a stream for a database beyond the first ${databaseCount} (see \`databases\`)`);
      }
      const swap = (): void => {
        if (this.signal.aborted) return;
        const wasRead = this.downSinceMs === undefined && replication.wasReadSinceFollowing;
        if (wasRead) this.warnUnsynced("It was read while that was under way. Await replicaOf() first.");
        replication.adopt(id, offset, Math.max(0, streamDb));
        replication.needsFullSync = true; // Until the new contents are on disk, no streamed write may be logged.
        isSwapped = true;
        loader.commit();
        store.engine.masterReplicationId = id;
      };
      if (store.persistence === undefined) swap();
      else await store.persistence.replaceContents(swap, { keepsOld: !isKnown && this.wouldWipeOut(loaded.keyCount) });
      if (isSwapped) replication.needsFullSync = false;
    } finally {
      if (!isSwapped) loader.discard();
      store.background.replan(); // Whichever tables lost are freed in slices.
    }
  }

  private wouldWipeOut(offeredKeyCount: number): boolean {
    return offeredKeyCount < this.server.store.engine.keyCount * NEARLY_EMPTY_SHARE;
  }

  private guardAgainstEmpty(socket: MasterSocket, id: string, offeredKeyCount: number): void {
    const { settings, store } = this.server;
    if (!settings.replicaRefuseEmptySync || !this.wouldWipeOut(offeredKeyCount)) return;
    this.emptyMasterId = id;
    throw new NetworkError(
      "EMPTY_MASTER",
      `The master ${socket.name} came back with less than a tenth as many keys as this replica, which keeps its ${store.engine.keyCount}. ` +
        "Restart the master with its data, promote this replica, or accept the loss with CONFIG SET replica-refuse-empty-sync no.",
    );
  }

  private async follow(socket: MasterSocket): Promise<never> {
    const applier = new StreamApplier(this.server);
    const { replication } = this.server;
    for (;;) {
      const chunk = await socket.read();
      this.checkWanted();
      try {
        applier.apply(chunk);
      } catch (error) {
        // Going on from our offset would only meet the same bytes again.
        replication.needsFullSync = true;
        throw error instanceof RespError ? socket.brokeProtocol(`a broken stream (${error.message})`) : error;
      }
      if (applier.isAckDue) this.acknowledge();
      applier.isAckDue = false;
    }
  }

  /** Until its first sync a replica has only what it held before, and every other key reads as missing. */
  private warnUnsynced(reason: string, cause?: Error): void {
    const { engine, warnings } = this.server.store;
    const problem = `This replica answers before its first sync with ${hostAndPort(this.master.host, this.master.port)}, from the ${engine.keyCount} keys that it holds.`;
    warnings.warn("REPLICA_NOT_SYNCED", `${problem} ${reason}`, { cause });
  }

  private acknowledge(): void {
    this.socket?.send("REPLCONF", "ACK", String(this.server.replication.history.offset));
  }

  private beat(): void {
    const { socket } = this;
    const { replTimeout } = this.server.settings;
    if (socket?.waitingSinceMs !== undefined && monotonicMs() - socket.waitingSinceMs > replTimeout * 1000) {
      socket.close(`the master was silent for ${replTimeout} s (repl-timeout)`);
    } else if (this.state === "connected") this.acknowledge();
    else if (this.state === "sync") socket?.sendKeepAlive();
  }

  /** Anything may have happened during an await. */
  private checkWanted(): void {
    this.signal.throwIfAborted();
    this.server.store.checkOpen();
  }

  private report(state: MasterLinkState): void {
    this.onState(state);
    this.server.store.events.emit("masterLink", state);
  }

  private sleep(durationMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        realTimers.clearTimeout(timer);
        this.signal.removeEventListener("abort", wake);
        resolve();
      };
      const timer = realTimers.setTimeout(wake, this.signal.aborted ? 0 : durationMs);
      this.signal.addEventListener("abort", wake);
    });
  }
}
