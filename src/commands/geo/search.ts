import { narrowInt64 } from "../../base/int64.js";
import { type Args, type Command, keyword, ONE_KEY, TWO_KEYS } from "../../engine/command-table.js";
import { readSortedSet, SortedSet } from "../../engine/values/collections/sorted-set.js";
import type { Reply } from "../../resp/reply.js";
import { flagged } from "../declare.js";
import { storeAndLogMembers } from "../sorted-sets/sorted-sets.js";
import { findMembers, type Match } from "./area.js";
import { distanceReply, pointReply } from "./notation.js";
import {
  optionsStartAt,
  parseSearchRequest,
  type SearchRequest,
  type SearchSyntax,
  sourceKeyAt,
} from "./search-request.js";

function search(places: SortedSet, { centre, shape, order, maxCount, takesAny }: SearchRequest): Match[] {
  if (centre === undefined || shape === undefined) return [];
  const matches = findMembers(places, shape, centre, (takesAny ? maxCount : undefined) ?? places.size);
  // A count without ANY asks for the nearest.
  if (order !== undefined || (maxCount !== undefined && !takesAny)) {
    const sign = order === "DESC" ? -1 : 1;
    matches.sort((a, b) => sign * (a.distanceMeters - b.distanceMeters));
  }
  return matches.slice(0, maxCount);
}

const distanceOf = (match: Match, { shape }: SearchRequest): number => match.distanceMeters / (shape?.unitMeters ?? 1);

function matchReply(match: Match, request: SearchRequest): Reply {
  const { extras } = request;
  if (extras.size === 0) return match.member;
  const reply: Reply[] = [match.member];
  if (extras.has("WITHDIST")) reply.push(distanceReply(distanceOf(match, request)));
  if (extras.has("WITHHASH")) reply.push(narrowInt64(BigInt(Math.trunc(match.score))));
  if (extras.has("WITHCOORD")) reply.push(pointReply(match.point));
  return reply;
}

function keysOf(syntax: SearchSyntax): Command["keys"] {
  if (syntax.stores !== "optionally") return syntax.stores === "always" ? TWO_KEYS : ONE_KEY;
  return (args: Args) => {
    let positions = [1];
    for (let at = optionsStartAt(syntax); at + 1 < args.length; at++) {
      if (["STORE", "STOREDIST"].includes(keyword(args[at]))) positions = [1, ++at];
    }
    return positions;
  };
}

const searchCommand = (name: string, arity: number, syntax: SearchSyntax, summary: string): Command => ({
  name,
  arity,
  flags: syntax.stores === "never" ? ["readonly"] : ["write", "denyoom"],
  keys: keysOf(syntax),
  summary,
  handler(session, args) {
    const places = readSortedSet(session.db, args[sourceKeyAt(syntax)]);
    const request = parseSearchRequest(syntax, places, args);
    const matches = search(places, request);
    if (request.destination === undefined) return matches.map((match) => matchReply(match, request));
    const result = new SortedSet(session.engine);
    for (const match of matches)
      result.set(match.member, request.storesDistance ? distanceOf(match, request) : match.score);
    // The result is logged, not the search: the last bit of a distance depends on the platform's sine.
    const event = syntax.stores === "always" ? "geosearchstore" : "georadiusstore";
    return storeAndLogMembers(session, request.destination, result, event);
  },
});

export const searchCommands: readonly Command[] = [
  searchCommand("GEOSEARCH", -7, { centre: "option", stores: "never" }, "The places in a circle, a box or a polygon."),
  flagged(
    searchCommand("GEOSEARCHSTORE", -8, { centre: "option", stores: "always" }, "Stores what GEOSEARCH finds."),
    "fills_first_key",
  ),
  searchCommand("GEORADIUS", -6, { centre: "point", stores: "optionally" }, "Lists or stores the places near a point."),
  searchCommand("GEORADIUS_RO", -6, { centre: "point", stores: "never" }, "GEORADIUS without STORE."),
  searchCommand(
    "GEORADIUSBYMEMBER",
    -5,
    { centre: "member", stores: "optionally" },
    "Lists or stores the places near a member.",
  ),
  searchCommand("GEORADIUSBYMEMBER_RO", -5, { centre: "member", stores: "never" }, "GEORADIUSBYMEMBER without STORE."),
];
