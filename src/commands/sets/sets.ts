import type { ByteString } from "../../base/bytes.js";
import { randomBelow } from "../../base/random.js";
import { type Args, type Command, TWO_KEYS } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { editSet, type MemberSet, readSet } from "../../engine/values/collections/set.js";
import { type Reply, setReply } from "../../resp/reply.js";
import { nonNegativeArg, syntaxError } from "../arguments.js";
import { parseSampleRequest, pickRanks, readPicks, scanHandler } from "../collections/sampling.js";
import { removeNames } from "../collections/taking.js";
import { flagged, growing, reading, writing } from "../declare.js";

function sadd({ db }: Session, args: Args): Reply {
  const set = editSet(db, args[1]);
  let added = 0;
  for (let at = 2; at < args.length; at++) if (set.add(args[at])) added++;
  if (added > 0) set.commit(db, args[1], "sadd");
  return added;
}

function smove({ db }: Session, [, key, targetKey, member]: Args): Reply {
  const source = editSet(db, key);
  if (source.size === 0) return 0;
  if (targetKey === key) return Number(source.has(member));
  const target = editSet(db, targetKey);
  if (!source.delete(member)) return 0;
  source.commit(db, key, "srem");
  if (target.add(member)) target.commit(db, targetKey, "sadd");
  return 1;
}

function popMembers(session: Session, key: ByteString, count: number): ByteString[] {
  const set = editSet(session.db, key);
  const members: ByteString[] = [];
  while (members.length < count && set.size > 0) members.push(set.takeAt(randomBelow(session.engine.random, set.size)));
  if (members.length === 0) return members;
  session.logAs(set.size === 0 && count > 1 ? ["DEL", key] : ["SREM", key, ...members]);
  set.commit(session.db, key, "spop");
  return members;
}

function spop(session: Session, args: Args): Reply {
  if (args.length > 3) throw syntaxError();
  if (args.length === 2) return popMembers(session, args[1], 1)[0] ?? null;
  return setReply(popMembers(session, args[1], nonNegativeArg(args[2])));
}

function srandmember({ db, engine }: Session, args: Args): Reply {
  const count = args.length === 2 ? -1 : parseSampleRequest(args).count;
  const set = readSet(db, args[1]);
  const members = readPicks(set, pickRanks(engine.random, set.size, count));
  return args.length === 2 ? (members[0] ?? null) : members;
}

function smismember({ db }: Session, args: Args): Reply {
  const set = readSet(db, args[1]);
  return args.slice(2).map((member) => Number(set.has(member)));
}

const sscan = scanHandler<MemberSet>(readSet, (set, cursor, { count, matches }, items) =>
  set.scan(cursor, count, (member) => {
    if (matches(member)) items.push(member);
  }),
);

export const setCommands: readonly Command[] = [
  growing("SADD", -3, "Adds members to a set.", sadd),
  writing("SREM", -3, "Removes members.", removeNames(editSet, "srem")),
  flagged(writing("SMOVE", 4, "Moves a member to another set.", smove, TWO_KEYS), "adds_key"),
  writing("SPOP", -2, "Takes random members.", spop),
  reading("SCARD", 2, "The number of members.", ({ db }, args) => readSet(db, args[1]).size),
  reading("SISMEMBER", 3, "Whether a value is a member.", ({ db }, args) => Number(readSet(db, args[1]).has(args[2]))),
  reading("SMISMEMBER", -3, "Whether each of several values is a member.", smismember),
  reading("SMEMBERS", 2, "All the members.", ({ db }, args) => setReply(readSet(db, args[1]).members())),
  reading("SRANDMEMBER", -2, "Random members. A negative count, down to -1,000,000, allows repeats.", srandmember),
  reading("SSCAN", -3, "Iterates over members. One that is there throughout comes exactly once.", sscan),
];
