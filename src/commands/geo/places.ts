/** The commands that add and look up single places. */

import { type Args, type Command, keyword, ONE_KEY } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { readSortedSet } from "../../engine/values/collections/sorted-set.js";
import { NULL_ARRAY, type Reply } from "../../resp/reply.js";
import { syntaxError } from "../arguments.js";
import { growing, reading } from "../declare.js";
import { zadd } from "../sorted-sets/sorted-sets.js";
import { metersBetween } from "./area.js";
import { cellAt, geohashText, hashOf, type Point, pointOf } from "./geohash.js";
import { distanceReply, pointArgs, pointReply, unitArg } from "./notation.js";

function add(session: Session, args: Args): Reply {
  let at = 2;
  while (at < args.length && ["NX", "XX", "CH"].includes(keyword(args[at]))) at++;
  const options = args.slice(2, at).map(keyword);
  if ((args.length - at) % 3 !== 0 || (options.includes("NX") && options.includes("XX"))) throw syntaxError();
  const zaddArgs = ["ZADD", args[1], ...options];
  for (; at < args.length; at += 3) zaddArgs.push(String(hashOf(cellAt(pointArgs(args, at)))), args[at + 2]);
  const { stats } = session.engine;
  const changesBefore = stats.changes;
  const reply = zadd(session, zaddArgs);
  if (stats.changes !== changesBefore) session.logAs(zaddArgs);
  return reply;
}

function pointsOf({ db }: Session, key: string, members: Args): (Point | undefined)[] {
  const places = readSortedSet(db, key);
  return members
    .map((member) => places.score(member))
    .map((score) => (score === undefined ? undefined : pointOf(score)));
}

function distance(session: Session, args: Args): Reply {
  if (args.length > 5) throw syntaxError();
  const unitMeters = unitArg(args[4] ?? "m");
  const [from, to] = pointsOf(session, args[1], args.slice(2, 4));
  return from && to ? distanceReply(metersBetween(from, to) / unitMeters) : null;
}

const lookupCommand = (name: string, summary: string, replyFor: (point: Point | undefined) => Reply): Command => ({
  name,
  arity: -2,
  flags: ["readonly"],
  keys: ONE_KEY,
  summary,
  handler: (session, args) => pointsOf(session, args[1], args.slice(2)).map(replyFor),
});

export const placeCommands: readonly Command[] = [
  growing("GEOADD", -5, "Adds places to a sorted set, with NX, XX or CH.", add),
  reading("GEODIST", -4, "The distance between two places.", distance),
  lookupCommand("GEOPOS", "The longitude and latitude of places.", (point) => (point ? pointReply(point) : NULL_ARRAY)),
  lookupCommand("GEOHASH", "The standard geohashes of places.", (point) => (point ? geohashText(point) : null)),
];
