/** The claims on an engine's keys, cancelled by any write that names their key: also a DEL that finds nothing to delete. */
import { type Args, type DeclaredCommand, keyPositionsOf } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import type { Session } from "../../engine/session.js";
import { runUnit } from "../../store/calls/unit.js";
import type { Store } from "../../store/store.js";
import * as lazyEntryCommands from "../entry-commands.js";
import { ClaimTable } from "./claim-table.js";

export class EngineClaims {
  private readonly byDatabase = new Map<Database, ClaimTable>();
  private readonly cancelWritten = (session: Session, { command }: DeclaredCommand, args: Args): void => {
    for (const [db, claims] of this.byDatabase) {
      if (db !== session.db && !command.flags.includes("other_database")) continue;
      if (command.flags.includes("every_key")) claims.cancelAll();
      else for (const position of keyPositionsOf(command, args)) claims.cancel(args[position]);
    }
  };

  constructor(private readonly store: Store) {
    store.engine.commands.addLater(/^EBB/, (table) => lazyEntryCommands.addEntryCommands(table));
  }

  of(db: Database): ClaimTable {
    let claims = this.byDatabase.get(db);
    if (claims === undefined) {
      claims = new ClaimTable({
        now: db.engine.now,
        sendUnit: (commands) => (this.store.isClosed ? undefined : runUnit(db, commands)),
        onCountChange: () => this.watchWhileLoading(),
      });
      this.byDatabase.set(db, claims);
    }
    return claims;
  }

  /** A holder has gone, so others may load its keys. */
  cancelHeldBy(holder: unknown): void {
    for (const claims of this.byDatabase.values()) claims.cancelHeldBy(holder);
  }

  private watchWhileLoading(): void {
    const isLoading = [...this.byDatabase.values()].some((claims) => claims.count > 0);
    this.store.engine.writeCommands.toggle(this.cancelWritten, isLoading);
  }
}
