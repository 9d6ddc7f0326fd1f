/** An engine's `getOrSet` loads, cancelled by any write that names their key: also a DEL that finds nothing to delete. */
import { type Args, type DeclaredCommand, keyPositionsOf } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { Session } from "../engine/session.js";
import type { Store } from "../runtime/store.js";
import { toArgument } from "./arguments.js";
import { PendingLoads } from "./pending-loads.js";
import { setCommand, type TtlOptions } from "./set-options.js";

/** These change a database other than the selected one. */
const REACH_OTHER_DATABASES = new Set(["FLUSHALL", "SWAPDB", "MOVE", "COPY"]);

export class WatchedLoads {
  private readonly byDatabase = new Map<Database, PendingLoads>();
  private readonly cancelWritten = (session: Session, { command }: DeclaredCommand, args: Args): void => {
    const emptiesDatabase = command.keys === undefined && /^(FLUSH|SWAPDB)/.test(command.name);
    for (const [db, loads] of this.byDatabase) {
      if (db !== session.db && !REACH_OTHER_DATABASES.has(command.name)) continue;
      if (emptiesDatabase) loads.cancelAll();
      else for (const position of keyPositionsOf(command, args)) loads.cancel(args[position]);
    }
  };

  constructor(private readonly store: Store) {}

  of(db: Database): PendingLoads {
    let loads = this.byDatabase.get(db);
    if (loads === undefined) {
      loads = new PendingLoads(
        (key, value, options) => this.storeLoaded(db, key, value, options),
        () => this.watchWhileLoading(),
      );
      this.byDatabase.set(db, loads);
    }
    return loads;
  }

  private storeLoaded(db: Database, key: string, value: string, options: TtlOptions): void {
    const { engine, config, isClosed } = this.store;
    if (isClosed) return;
    const session = new Session(engine);
    session.db = db;
    const args = setCommand("", value, { ...options, nx: true }, config.settings.defaultTtlMs).map(toArgument);
    args[1] = key;
    engine.execute(session, args);
  }

  private watchWhileLoading(): void {
    const isLoading = [...this.byDatabase.values()].some((loads) => loads.count > 0);
    this.store.engine.writeCommands.toggle(this.cancelWritten, isLoading);
  }
}
