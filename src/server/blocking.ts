/**
 * The waiting in BLPOP, BZPOPMIN, XREAD BLOCK and their kin.
 *
 * A command that finds nothing leaves a request on its session. When one of its keys changes, the command simply runs again,
 * after the writer's command or transaction has ended, and for the longest waiter first.
 */
import type { ByteString } from "../base/bytes.js";
import type { DeclaredCommand } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { typeNameOf } from "../engine/keyspace/entry.js";
import type { BlockRequest } from "../engine/session.js";
import { NULL_ARRAY, type Reply } from "../resp/reply.js";
import { bytesOfNames } from "./client-memory.js";
import type { Connection } from "./connection.js";
import type { ServerState } from "./server-state.js";

interface Waiter {
  readonly connection: Connection;
  readonly declared: DeclaredCommand;
  readonly request: BlockRequest;
}

/** Those who wait for one key, in the order that they came. */
interface Line {
  readonly db: Database;
  readonly key: ByteString;
  readonly waiters: Set<Waiter>;
}

const typeWantedBy = ({ group }: DeclaredCommand): string => (group === "sorted-set" ? "zset" : group);

export class Blocking {
  hasReadyKeys = false;
  private readonly waiters = new Set<Waiter>();
  private readonly lines = new Map<Database, Map<ByteString, Line>>();
  private readonly ready = new Set<Line>();

  constructor(private readonly server: ServerState) {}

  get hasWaiters(): boolean {
    return this.waiters.size > 0;
  }

  /** Takes the request from the connection's session. */
  block(connection: Connection): void {
    const { session } = connection;
    const request = session.blockRequest as BlockRequest;
    session.blockRequest = undefined;
    if (!this.server.clientMemory.reserve(connection, "awaited", bytesOfNames(request.retryArgs))) return;
    const waiter = { connection, request, declared: session.engine.commands.resolve(request.retryArgs) };
    const { db } = session;
    const lines = this.lines.get(db) ?? new Map<ByteString, Line>();
    this.lines.set(db, lines);
    for (const key of request.keys) {
      const line = lines.get(key) ?? { db, key, waiters: new Set() };
      line.waiters.add(waiter);
      lines.set(key, line);
    }
    this.waiters.add(waiter);
    this.server.observeKeysAsNeeded();
    const onEnd = (): void => this.forget(waiter, lines);
    connection.suspend({ timeoutMs: request.timeoutMs, timeoutReply: (): Reply => NULL_ARRAY, onEnd });
  }

  /** Runs in the middle of a command, so it only takes a note. */
  noteChange(db: Database, key: ByteString): void {
    const line = this.lines.get(db)?.get(key);
    if (line === undefined) return;
    this.ready.add(line);
    this.hasReadyKeys = true;
    this.server.turns.schedule();
  }

  noteAllChanged(db: Database): void {
    for (const key of this.lines.get(db)?.keys() ?? []) this.noteChange(db, key);
  }

  serveReadyKeys(): void {
    if (!this.hasReadyKeys || this.server.pause.isOn) return;
    // BLMOVE makes more keys ready as we go, and the loop reaches those too.
    for (const line of this.ready) {
      this.ready.delete(line);
      this.serve(line);
    }
    this.hasReadyKeys = false;
  }

  private serve({ db, key, waiters }: Line): void {
    const typeOfKey = (): string | undefined =>
      db.engine.inUnit("client", () => {
        const entry = db.peek(key);
        return entry === 0 ? undefined : typeNameOf(db.table.typeOf(entry));
      });
    let type = typeOfKey();
    for (const waiter of waiters) {
      const { declared } = waiter;
      if (type === typeWantedBy(declared)) {
        this.retry(waiter);
        type = typeOfKey();
        // One push wakes one client, and must not cost a look at all who wait behind it.
        if (type === undefined) return;
      } else if (declared.group === "stream" && declared.isWrite) this.retry(waiter); // Its group is gone, and it says so.
    }
  }

  private retry({ connection, declared, request }: Waiter): void {
    const { session } = connection;
    let reply: Reply;
    this.server.replyBudget.restart();
    try {
      reply = session.engine.executeDeclared(session, declared, request.retryArgs);
    } catch (error) {
      reply = this.server.asErrorReply(error);
    }
    if (session.blockRequest === undefined) {
      if (declared.isWrite) connection.noteWrite();
      connection.resume(reply);
    }
    session.blockRequest = undefined;
  }

  private forget(waiter: Waiter, lines: Map<ByteString, Line>): void {
    for (const key of waiter.request.keys) {
      const waiters = lines.get(key)?.waiters;
      waiters?.delete(waiter);
      if (waiters?.size === 0) lines.delete(key);
    }
    this.waiters.delete(waiter);
    this.server.clientMemory.release(waiter.connection, "awaited");
    this.server.observeKeysAsNeeded();
  }
}
