/**
 * A cache's place in a chain of replication: its role, the stream that it passes on, and the replicas that get it.
 *
 * On a master the stream is the engine's effects. On a replica it is the master's own bytes, unchanged, so that every
 * server in a chain counts the same offsets under the same id.
 */
import { ByteWriter } from "../../base/byte-writer.js";
import { CommandError } from "../../base/errors.js";
import { monotonicMs } from "../../base/slices.js";
import type { MasterAddress } from "../../config/master-url.js";
import type { Args } from "../../engine/command-table.js";
import type { EffectSink } from "../../engine/effect-log.js";
import { formatOfVersion } from "../../rdb/codec/format.js";
import { VERSION_FOR_FIELD_DEADLINES } from "../../rdb/codec/versions.js";
import { hostAndPort } from "../../resp/redis-url.js";
import type { Reply } from "../../resp/reply.js";
import { writeCommand } from "../../resp/writer.js";
import { type MasterLinkState, NetworkError } from "../../store/network.js";
import type { Connection } from "../connection.js";
import { NO_REPLY } from "../protocol/reply-writer.js";
import type { ServerState } from "../server-state.js";
import { History, randomId } from "./history.js";
import type { MasterLink } from "./master-link.js";
import { NewerCommands } from "./newer-commands.js";
import type { Replica } from "./replica.js";
import { SyncRecords } from "./replica-limits.js";

/** The arguments of PSYNC. */
export interface SyncRequest {
  readonly id: string;
  readonly nextOffset: number;
}

interface AckWaiter {
  readonly connection: Connection;
  readonly offset: number;
  readonly wantedCount: number;
}

const REDIS_7_4 = formatOfVersion(VERSION_FOR_FIELD_DEADLINES);
const MAX_UNSENT_EXTRA_BYTES = 128 * 1024;

const linkCancelled = (): NetworkError =>
  new NetworkError("LINK_CANCELLED", "The link was given up before it came up, by promote(), replicaOf() or close().");

export class Replication {
  readonly history = new History();
  readonly replicas = new Set<Replica>();
  master: MasterAddress | undefined = undefined;
  /** Set a moment after `master`, once its code has loaded. */
  link: MasterLink | undefined = undefined;
  /** The contents, or the files, cannot be trusted to continue from our offset. */
  needsFullSync = false;
  private cancelFollowing: AbortController | undefined = undefined;
  private readonly sink: EffectSink = { write: (units) => this.passOn(units) };
  private isRecordingEffects = false;
  /** Commands for the replicas and not for the log. They wait so as never to overtake, or split, a unit of effects. */
  private readonly extras = new ByteWriter();
  private readonly fullSyncs = new Set<Promise<void>>();
  private readonly ackWaiters = new Set<AckWaiter>();
  private readonly newerCommands = new NewerCommands();
  private readonly syncRecords = new SyncRecords();
  private wantsAcks = false;
  private pingedAtMs = 0;
  private readCountAtFollow = 0;

  constructor(private readonly server: ServerState) {
    server.store.config.onChange("replBacklogSize", () => {
      if (this.history.hasBacklog) this.history.setBacklogSize(server.settings.replBacklogSize);
    });
  }

  get wasReadSinceFollowing(): boolean {
    return this.readCount > this.readCountAtFollow;
  }

  private get readCount(): number {
    const { keyspaceHits, keyspaceMisses } = this.server.store.engine.stats;
    return keyspaceHits + keyspaceMisses;
  }

  /** Adds to the stream. `bytes` need last only for the call. */
  passOn(bytes: Buffer): void {
    const { history } = this;
    history.append(bytes);
    if (this.newerCommands.scan(bytes, history.offset)) this.dropOlderReplicas(history.offset - bytes.length);
    if (this.replicas.size === 0) return;
    const copy = Buffer.from(bytes);
    for (const replica of this.replicas) replica.sendStream(copy);
  }

  sendToReplicasOnly(args: Args): void {
    if (!this.isRecordingEffects || this.server.store.engine.role !== "master") return;
    if (this.extras.length > MAX_UNSENT_EXTRA_BYTES) this.catchUp();
    writeCommand(this.extras, args);
    this.server.turns.schedule();
  }

  /** Brings the stream, and so the offset, up to the last finished unit. */
  catchUp(): void {
    if (!this.isRecordingEffects) return;
    this.server.store.engine.effects.drain();
    if (this.wantsAcks) writeCommand(this.extras, ["REPLCONF", "GETACK", "*"]);
    this.wantsAcks = false;
    if (this.extras.length === 0) return;
    this.passOn(this.extras.view());
    this.extras.reset();
  }

  /** Answers PSYNC, or SYNC if there is no request. */
  addReplica(replica: Replica, request: SyncRequest | undefined): void {
    const { server, history } = this;
    const { counters } = server.activity;
    const { connection } = replica;
    this.catchUp();
    if (this.replicas.size === 0) this.pingedAtMs = monotonicMs();
    this.replicas.add(replica);
    if (replica.listeningPort > 0)
      replica.record = this.syncRecords.of(hostAndPort(replica.host, replica.listeningPort));
    if (request !== undefined && this.canResume(replica, request)) {
      counters.partialSyncs++;
      connection.output.add(replica.takesNewId ? `+CONTINUE ${history.id}\r\n` : "+CONTINUE\r\n");
      replica.goOnline();
      replica.sendStream(history.bytesAfter(request.nextOffset - 1));
      return;
    }
    counters.fullSyncs++;
    if (request !== undefined && request.id !== "?") counters.refusedPartialSyncs++;
    replica.state = "wait_bgsave";
    replica.sendsAcks = request !== undefined;
    replica.heardAtMs = monotonicMs();
    const sync = import("./full-sync.js")
      .then(({ sendFullSync }) => sendFullSync(server, replica))
      .catch((error: unknown) => {
        if (!connection.isClosing && !server.store.isClosed) server.store.events.emit("serverError", { error });
        connection.drop();
      })
      .finally(() => this.fullSyncs.delete(sync));
    this.fullSyncs.add(sync);
  }

  removeReplica(replica: Replica): void {
    this.replicas.delete(replica);
    const { unconfirmedVersion, record, connection } = replica;
    if (unconfirmedVersion === undefined || !connection.hasPeerLeft) return;
    record.noteRefused(unconfirmedVersion);
    if (!record.isRefusing || this.sendsOldestVersionTo(replica)) return;
    connection.report(
      `a replica keeps hanging up on its snapshot, and may be too old for RDB version ${unconfirmedVersion}`,
    );
  }

  /** Only a master may add to the stream what that version leaves out. */
  sendsOldestVersionTo({ record, wantsOnlySnapshot }: Replica): boolean {
    return record.needsOldestVersion && !wantsOnlySnapshot && this.server.store.engine.role === "master";
  }

  /** The contents were replaced by those of a master at this point. */
  adopt(id: string, offset: number, streamDb: number): void {
    this.history.setBacklogSize(this.server.settings.replBacklogSize);
    this.history.adopt(id, offset, streamDb);
    this.newerCommands.forget();
    this.dropReplicas();
  }

  /** Makes the stream fit for a new replica to join at the current offset. Call it between units. */
  prepareToJoin(): void {
    const { engine } = this.server.store;
    if (engine.role === "replica") return;
    this.recordEffects();
    engine.effects.restartStream();
    this.catchUp();
  }

  /** They come back at once, and learn what has changed. */
  dropReplicas(): void {
    for (const { connection } of this.replicas) connection.drop();
  }

  noteAck(replica: Replica, offset: number): void {
    if (replica.awaitsFirstAck) replica.goOnline();
    if (replica.state !== "online") return;
    if (replica.unconfirmedVersion !== undefined) replica.record.noteLoaded(replica.unconfirmedVersion);
    replica.unconfirmedVersion = undefined;
    replica.ackedOffset = Math.max(offset, replica.ackedOffset ?? 0);
    replica.heardAtMs = monotonicMs();
    for (const waiter of this.ackWaiters) {
      const count = this.countReplicasAt(waiter.offset);
      if (count >= waiter.wantedCount) waiter.connection.resume(count);
    }
  }

  /** WAIT. Without a connection to hold, it only counts. */
  waitForReplicas(connection: Connection | undefined, wantedCount: number, timeoutMs: number): Reply {
    this.catchUp();
    const { offset } = this.history;
    const countNow = (): number => this.countReplicasAt(offset);
    if (connection === undefined || countNow() >= wantedCount) return countNow();
    const waiter = { connection, offset, wantedCount };
    this.ackWaiters.add(waiter);
    this.wantsAcks = this.isRecordingEffects;
    connection.suspend({ timeoutMs, timeoutReply: countNow, onEnd: () => this.ackWaiters.delete(waiter) });
    return NO_REPLY;
  }

  /** About once a second, while there are connections. */
  tick(nowMs: number): void {
    const { replTimeout, replPingReplicaPeriod } = this.server.settings;
    for (const { connection, state, sendsAcks, heardAtMs } of this.replicas) {
      if (state === "wait_bgsave") connection.socket.write("\n");
      else if ((sendsAcks || state === "send_bulk") && nowMs - heardAtMs > replTimeout * 1000) {
        connection.drop(`a replica was silent for ${replTimeout} s (repl-timeout)`);
      }
    }
    if (this.replicas.size === 0 || Math.round((nowMs - this.pingedAtMs) / 1000) < replPingReplicaPeriod) return;
    this.pingedAtMs = nowMs;
    this.sendToReplicasOnly(["PING"]);
  }

  /** Refuses writes from now on, and gives the outcome of the link's first attempt. */
  async follow(master: MasterAddress): Promise<MasterLinkState> {
    const { server } = this;
    this.stopFollowing();
    this.cancelFollowing = new AbortController();
    const { signal } = this.cancelFollowing;
    this.master = master;
    this.readCountAtFollow = this.readCount;
    server.store.config.set("replicaOf", master.url);
    if (server.store.engine.role === "master") this.stepDown();
    const { MasterLink } = await import("./master-link.js");
    if (signal.aborted) throw linkCancelled();
    // Only now, since a transaction that was open at the call may have held writes that belong to our own history.
    this.catchUp();
    if (this.isRecordingEffects) server.store.engine.effects.removeSink(this.sink);
    this.isRecordingEffects = false;
    this.link = new MasterLink(server, master, signal);
    return this.link.start();
  }

  promote(): void {
    const { store } = this.server;
    if (store.engine.role === "master") return;
    this.stopFollowing();
    store.config.set("replicaOf", undefined);
    store.setRole("master");
    store.engine.masterReplicationId = undefined;
    if (!this.history.hasBacklog) return;
    if (this.needsFullSync) this.history.disown();
    else this.history.branch(randomId());
    this.needsFullSync = false;
    this.recordEffects();
    this.dropReplicas();
  }

  /** A reload may change the contents without a word in the stream, so both directions start again with a full sync. */
  async whileReloading(reload: () => Promise<void>): Promise<void> {
    const { master } = this;
    await this.stopFollowing();
    this.master = master;
    try {
      await reload();
    } finally {
      this.catchUp();
      this.history.disown();
      this.dropReplicas();
      if (master !== undefined && this.master === master && !this.server.store.isClosed)
        this.follow(master).catch(() => {});
    }
  }

  /** Resolves once no link or snapshot touches the store. The replicas' connections must be closing too. */
  async close(): Promise<void> {
    await Promise.all([this.stopFollowing(), ...this.fullSyncs]);
  }

  private canResume({ commandLimit }: Replica, { id, nextOffset }: SyncRequest): boolean {
    const offset = nextOffset - 1;
    return this.history.canResume(id, offset) && !this.newerCommands.unknownTo(commandLimit, offset);
  }

  private dropOlderReplicas(afterOffset: number): void {
    for (const replica of this.replicas) {
      // One that came by SYNC is a tool that shows the stream, and runs nothing.
      if (!replica.isInStream || !replica.sendsAcks) continue;
      const name = this.newerCommands.unknownTo(replica.commandLimit, afterOffset);
      if (name === undefined) continue;
      const { kind, record, connection } = replica;
      const wouldRedis74Know = this.newerCommands.unknownTo(REDIS_7_4, afterOffset) === undefined;
      if (kind === "unknown" && wouldRedis74Know && record.trialOfVersion12 === "unneeded")
        record.trialOfVersion12 = "due";
      connection.drop(`a replica may not know this ${name}, and must sync fully`);
    }
  }

  private async stopFollowing(): Promise<void> {
    const { link } = this;
    this.cancelFollowing?.abort(linkCancelled());
    this.master = this.link = this.cancelFollowing = undefined;
    await link?.stopped;
  }

  private stepDown(): void {
    const { server } = this;
    server.store.setRole("replica");
    server.store.engine.masterReplicationId = undefined;
    const error = new CommandError(
      "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
    );
    for (const connection of server.connections.values()) {
      if (connection.wait?.timeoutReply === undefined) continue;
      connection.closesAfterReply = true;
      connection.resume(error);
    }
  }

  private recordEffects(): void {
    if (this.isRecordingEffects) return;
    this.history.setBacklogSize(this.server.settings.replBacklogSize);
    this.server.store.engine.effects.addSink(this.sink);
    this.isRecordingEffects = true;
  }

  private countReplicasAt(offset: number): number {
    let count = 0;
    for (const { ackedOffset } of this.replicas) if (ackedOffset !== undefined && ackedOffset >= offset) count++;
    return count;
  }
}
