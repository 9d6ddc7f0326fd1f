/** What a cluster node logs when it gives up slots. Only history may hold these, and we log a DEL for each key. */

import { type Args, type Command, type Handler, keyword } from "../../engine/command-table.js";
import type { Entry } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { keySlot, SLOT_COUNT } from "../../resp/key-slot.js";
import { OK, type Reply } from "../../resp/reply.js";
import { integerArgInRange, refusal, syntaxError } from "../arguments.js";
import { deleteAndLog } from "../strings/value-conditions.js";

const slotArg = (arg: string): number => integerArgInRange(arg, 0, SLOT_COUNT - 1, "Invalid or out of range slot");

/** `bounds` has the first and the last slot of each range. */
function emptySlots(session: Session, bounds: number[]): Reply {
  const isEmptied = new Uint8Array(SLOT_COUNT);
  for (let at = 0; at < bounds.length; at += 2) isEmptied.fill(1, bounds[at], bounds[at + 1] + 1);
  const { db } = session;
  const entries: Entry[] = [];
  db.table.index.scan(0, db.table.size, entries);
  for (const entry of entries) {
    const key = db.table.keyOf(entry);
    if (isEmptied[keySlot(key)]) deleteAndLog(session, key, entry);
  }
  return OK;
}

function trimSlots(session: Session, args: Args): Reply {
  if (keyword(args[1]) !== "RANGES" || args[2] !== String((args.length - 3) / 2) || args.length % 2 === 0) {
    throw syntaxError();
  }
  return emptySlots(session, args.slice(3).map(slotArg));
}

function flushSlot(session: Session, args: Args): Reply {
  if (
    keyword(args[1]) !== "FLUSHSLOT" ||
    args.length < 3 ||
    args.length > 4 ||
    !["SYNC", "ASYNC"].includes(keyword(args[3] ?? "SYNC"))
  )
    throw syntaxError();
  return emptySlots(session, [args[2], args[2]].map(slotArg));
}

const onlyInHistory = (name: string, arity: number, summary: string, handler: Handler): Command => ({
  name,
  arity,
  flags: ["write"],
  summary,
  handler(session, args) {
    if (!session.engine.isReplaying) throw refusal("This instance has cluster support disabled");
    return handler(session, args);
  },
});

export const slotCommands = [
  onlyInHistory("TRIMSLOTS", -5, "Deletes the keys of cluster slots, in a replayed log only.", trimSlots),
  onlyInHistory("CLUSTER", -2, "Refused. Only FLUSHSLOT runs, in a replayed log.", flushSlot),
];
