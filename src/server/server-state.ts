/** What all the connections of one store share. It opens no socket and sets no timer until there is a connection. */

import type { ByteString } from "../base/bytes.js";
import { CommandError, messageOf } from "../base/errors.js";
import { monotonicMs, realTimers } from "../base/slices.js";
import type { Settings } from "../config/settings.js";
import type { Database } from "../engine/database.js";
import { ReplyBudget } from "../engine/memory/reply-budget.js";
import type { Session } from "../engine/session.js";
import type { Server } from "../store/network.js";
import type { Store } from "../store/store.js";
import { Activity } from "./activity.js";
import { Blocking } from "./blocking.js";
import { ClientMemory } from "./client-memory.js";
import { ClientRenames } from "./client-renames.js";
import type { Connection } from "./connection.js";
import { Notifications } from "./notifications.js";
import { Pause } from "./pause.js";
import { PubSub } from "./pubsub.js";
import { Replication } from "./replication/replication.js";
import { TurnLoop } from "./turn-loop.js";

const TICK_MS = 1000;

export class ServerState {
  readonly settings: Readonly<Settings>;
  readonly connections = new Map<Session, Connection>();
  readonly listeners = new Set<Server>();
  readonly turns = new TurnLoop(this);
  readonly blocking = new Blocking(this);
  readonly pubsub = new PubSub(() => this.observeKeysAsNeeded());
  readonly pause = new Pause(() => this.wakeAll());
  readonly replyBudget = new ReplyBudget();
  readonly activity: Activity;
  readonly clientMemory: ClientMemory;
  /** Undefined without any `rename-command`. */
  readonly renames: ClientRenames | undefined;
  readonly replication: Replication;
  readonly startedAtMs: number;
  /** What DEBUG SET-ACTIVE-EXPIRE 1 goes back to. */
  expireModeWhenOn: Settings["activeExpireMode"] = "deadline";
  nextClientId = 1;
  private readonly notifications: Notifications;
  private ticker: NodeJS.Timeout | undefined = undefined;

  private readonly noteTableExchange = (db: Database): void => this.blocking.noteAllChanged(db);

  private readonly noteKeyEvent = (db: Database, key: ByteString): void => this.blocking.noteChange(db, key);

  constructor(readonly store: Store) {
    this.settings = store.config.settings;
    this.startedAtMs = store.info.openedAtMs;
    this.notifications = new Notifications(store.engine, this.pubsub);
    this.activity = new Activity(store);
    this.clientMemory = new ClientMemory(this.connections, this.activity);
    this.replication = new Replication(this);
    this.renames = ClientRenames.of(this.settings.renameCommand);
    store.config.onChange("notifyKeyspaceEvents", () => this.observeKeysAsNeeded());
    store.beforeClose.push(() => this.close());
  }

  add(connection: Connection): void {
    this.connections.set(connection.session, connection);
    this.activity.counters.connections++;
    this.ticker ??= realTimers.setInterval(() => this.tick(), TICK_MS).unref();
  }

  remove(connection: Connection): void {
    this.connections.delete(connection.session);
    this.pubsub.unsubscribeAll(connection);
    this.clientMemory.releaseAll(connection);
    this.activity.monitors.delete(connection);
    this.replication.removeReplica(connection.replica);
    if (this.connections.size > 0) return;
    realTimers.clearInterval(this.ticker);
    this.ticker = undefined;
  }

  /** Naming each changed key costs the engine time, so we ask for it only while a client blocks or listens. */
  observeKeysAsNeeded(): void {
    const { engine } = this.store;
    this.notifications.turnOn(this.pubsub.hasAudience ? this.settings.notifyKeyspaceEvents : "");
    engine.tableExchanges.toggle(this.noteTableExchange, this.blocking.hasWaiters);
    engine.keyEvents.toggle(this.noteKeyEvent, this.blocking.hasWaiters);
  }

  /** Whatever goes wrong in one command, the host's process and the other clients go on. */
  asErrorReply(error: unknown): CommandError {
    if (error instanceof CommandError) return error;
    this.store.events.emit("serverError", { error });
    return new CommandError(`ERR ${messageOf(error)}`);
  }

  private wakeAll(): void {
    for (const connection of this.connections.values()) this.turns.wake(connection);
  }

  private tick(): void {
    const nowMs = monotonicMs();
    for (const connection of this.connections.values()) connection.checkTimeouts(nowMs);
    this.replication.tick(nowMs);
  }

  private async close(): Promise<void> {
    this.pause.endTimed();
    await Promise.all([this.replication.close(), ...[...this.listeners].map((each) => each.close())]);
  }
}
