/** Unions, intersections and differences of sorted sets. A plain set counts as one whose scores are all 1. */

import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import { wrongType } from "../../engine/database.js";
import type { Engine } from "../../engine/engine.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import { withBudget } from "../../engine/memory/reply-budget.js";
import type { Session } from "../../engine/session.js";
import { MemberSet } from "../../engine/values/collections/set.js";
import { SortedSet } from "../../engine/values/collections/sorted-set.js";
import { pairsReply, type Reply } from "../../resp/reply.js";
import { doubleArg, integerArg, notUnderstood, syntaxError } from "../arguments.js";
import { countedKeys, reading, storing } from "../declare.js";
import { cardinalityLimitArg, difference, intersection, intersectionSize } from "../sets/set-operations.js";
import { readRanks } from "./ranges.js";
import { storeAndLogMembers } from "./sorted-sets.js";

interface Input {
  readonly set: SortedSet | MemberSet;
  weight: number;
  /** Every member counts as having the score 1. */
  ignoresScores?: boolean;
}

type Aggregate = (soFar: number, score: number) => number;
type Option = "WEIGHTS" | "AGGREGATE" | "WITHSCORES" | "LIMIT";

interface Request {
  readonly inputs: Input[];
  aggregate: Aggregate;
  withScores: boolean;
  limit: number;
}

type Operation = (request: Request, result: SortedSet, engine: Engine) => void;

/** Infinity times 0, and the sum of opposite infinities, count as 0. */
const zeroIfNaN = (score: number): number => (Number.isNaN(score) ? 0 : score);

const sum: Aggregate = (a, b) => zeroIfNaN(a + b);
const AGGREGATES = new Map<string, Aggregate>([
  ["SUM", sum],
  ["COUNT", sum],
  ["MIN", (soFar, score) => (Number.isNaN(score) || soFar <= score ? soFar : score)],
  ["MAX", (soFar, score) => (Number.isNaN(score) || soFar >= score ? soFar : score)],
]);

function openInput({ db, engine }: Session, key: ByteString): Input {
  const entry = db.lookup(key);
  const type = entry === 0 ? ValueType.set : db.table.typeOf(entry);
  if (type !== ValueType.set && type !== ValueType.zset) throw wrongType();
  return { set: new (type === ValueType.set ? MemberSet : SortedSet)(engine, db.table, entry), weight: 1 };
}

function parseRequest(session: Session, args: Args, keyCountAt: number, options: readonly Option[]): Request {
  const keyCount = integerArg(args[keyCountAt]);
  if (keyCount < 1) throw notUnderstood(`at least 1 input key is needed for '${args[0].toLowerCase()}' command`);
  let at = keyCountAt + 1 + keyCount;
  if (at > args.length) throw syntaxError();
  const inputs = args.slice(keyCountAt + 1, at).map((key) => openInput(session, key));
  const request: Request = { inputs, aggregate: sum, withScores: false, limit: 0 };
  while (at < args.length) {
    const word = keyword(args[at++]);
    const option = options.find((each) => each === word);
    const left = args.length - at;
    if (option === "WITHSCORES") request.withScores = true;
    else if (option === "LIMIT" && left > 0) request.limit = cardinalityLimitArg(args[at++]);
    else if (option === "WEIGHTS" && left >= keyCount) {
      for (const input of inputs) input.weight = doubleArg(args[at++], "weight value is not a float");
    } else {
      const aggregate = option === "AGGREGATE" && left > 0 ? AGGREGATES.get(keyword(args[at++])) : undefined;
      if (aggregate === undefined) throw syntaxError();
      request.aggregate = aggregate;
      for (const input of inputs) input.ignoresScores = keyword(args[at - 1]) === "COUNT";
    }
  }
  return request;
}

/** Rounding depends on the order in which scores are added. This is Redis's, so that a log replays to the same bits. */
const smallestFirst = (inputs: Input[]): Input[] => inputs.toSorted((a, b) => a.set.size - b.set.size);

const setsOf = (inputs: Input[]): Input["set"][] => inputs.map(({ set }) => set);

const weightedScore = ({ set, weight, ignoresScores }: Input, member: ByteString): number =>
  set instanceof SortedSet && !ignoresScores ? weight * (set.score(member) as number) : weight;

const unite: Operation = ({ inputs, aggregate }, result) => {
  for (const { set, weight, ignoresScores } of smallestFirst(inputs)) {
    for (let rank = 0; rank < set.size; rank++) {
      const member = set.nameAt(rank);
      const score = zeroIfNaN(set instanceof SortedSet && !ignoresScores ? weight * set.scoreAt(rank) : weight);
      const soFar = result.score(member);
      const total = soFar === undefined ? score : aggregate(soFar, score);
      if (total === 0) result.delete(member); // Otherwise 0 would not replace -0, which it equals.
      result.set(member, total);
    }
  }
};

const intersect: Operation = ({ inputs, aggregate }, result) => {
  const [first, ...others] = smallestFirst(inputs);
  for (const member of intersection(setsOf(inputs))) {
    let score = zeroIfNaN(weightedScore(first, member));
    for (const input of others) score = aggregate(score, weightedScore(input, member));
    result.set(member, score);
  }
};

const subtract: Operation = ({ inputs }, result, engine) => {
  for (const member of difference(setsOf(inputs), engine)) result.set(member, weightedScore(inputs[0], member));
};

function commandsFor(name: string, outcome: string, operation: Operation, ...options: Option[]): Command[] {
  const combine = ({ engine }: Session, request: Request): SortedSet => {
    const result = new SortedSet(engine);
    operation(request, result, engine);
    return result;
  };
  const read = (session: Session, args: Args): Reply => {
    const request = parseRequest(session, args, 1, [...options, "WITHSCORES"]);
    const result = withBudget(undefined, () => combine(session, request));
    try {
      const items = readRanks(result, { start: 0, end: result.size }, false, request.withScores);
      return request.withScores ? pairsReply(items) : items;
    } finally {
      result.discard();
    }
  };
  const store = (session: Session, args: Args): Reply => {
    const request = parseRequest(session, args, 2, options);
    const [result, event] = [combine(session, request), `${name.toLowerCase()}store`];
    // Servers before Redis 8.8 lack AGGREGATE COUNT.
    if (request.inputs[0].ignoresScores) return storeAndLogMembers(session, args[1], result, event);
    return result.replaceKey(session.db, args[1], event);
  };
  return [
    reading(name, -3, `The ${outcome} of sorted sets.`, read, countedKeys(1)),
    storing(`${name}STORE`, -4, `Stores the ${outcome} of sorted sets.`, store, countedKeys(2, 1)),
  ];
}

function zintercard(session: Session, args: Args): Reply {
  const { inputs, limit } = parseRequest(session, args, 1, ["LIMIT"]);
  return intersectionSize(setsOf(inputs), limit);
}

export const sortedSetAlgebraCommands: readonly Command[] = [
  ...commandsFor("ZUNION", "union", unite, "WEIGHTS", "AGGREGATE"),
  ...commandsFor("ZINTER", "intersection", intersect, "WEIGHTS", "AGGREGATE"),
  ...commandsFor("ZDIFF", "difference", subtract),
  reading("ZINTERCARD", -3, "The size of the intersection of sorted sets.", zintercard, countedKeys(1)),
];
