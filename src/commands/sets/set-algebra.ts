/** Unions, intersections and differences of sets. Results are built off the heap. */

import type { ByteString } from "../../base/bytes.js";
import { ALL_KEYS, type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Engine } from "../../engine/engine.js";
import { withBudget } from "../../engine/memory/reply-budget.js";
import type { Session } from "../../engine/session.js";
import { MemberSet, readSet } from "../../engine/values/collections/set.js";
import { type Reply, setReply } from "../../resp/reply.js";
import { notUnderstood, syntaxError } from "../arguments.js";
import { keyCountArg } from "../collections/taking.js";
import { countedKeys, reading, storing } from "../declare.js";
import { cardinalityLimitArg, difference, intersection, intersectionSize, union } from "./set-operations.js";

/** Yields the members of the result, perhaps more than once. */
type Operation = (sets: MemberSet[], engine: Engine) => Iterable<ByteString>;

function combine({ db, engine }: Session, keys: Args, operation: Operation): MemberSet {
  const sets = keys.map((key) => readSet(db, key));
  const result = new MemberSet(engine);
  for (const member of operation(sets, engine)) result.add(member);
  return result;
}

const commandsFor = (name: string, result: string, operation: Operation): Command[] => [
  reading(
    name,
    -2,
    `The ${result} of sets.`,
    (session, args) => {
      const set = withBudget(undefined, () => combine(session, args.slice(1), operation));
      try {
        return setReply(set.members());
      } finally {
        set.discard();
      }
    },
    ALL_KEYS,
  ),
  storing(
    `${name}STORE`,
    -3,
    `Stores the ${result} of sets.`,
    (session, args) =>
      combine(session, args.slice(2), operation).replaceKey(session.db, args[1], `${name.toLowerCase()}store`),
    ALL_KEYS,
  ),
];

function sintercard({ db }: Session, args: Args): Reply {
  const optionsAt = 2 + keyCountArg(args[1]);
  if (optionsAt > args.length) throw notUnderstood("Number of keys can't be greater than number of args");
  let limit = 0;
  for (let at = optionsAt; at < args.length; at += 2) {
    if (keyword(args[at]) !== "LIMIT" || at + 1 === args.length) throw syntaxError();
    limit = cardinalityLimitArg(args[at + 1]);
  }
  return intersectionSize(
    args.slice(2, optionsAt).map((key) => readSet(db, key)),
    limit,
  );
}

export const setAlgebraCommands: readonly Command[] = [
  ...commandsFor("SUNION", "union", union),
  ...commandsFor("SINTER", "intersection", intersection),
  ...commandsFor("SDIFF", "difference", difference),
  reading("SINTERCARD", -3, "The size of the intersection of sets.", sintercard, countedKeys(1)),
];
