/** Every eviction policy, by name. A policy is built only when it is chosen. */
import * as lazyOrdered from "./ordered/index.js";
import type { Policy, PolicyContext, RecordedUsage } from "./policy.js";
import { SampledPolicy } from "./sampled/pool.js";
import { chooseAtRandom, SCOPES, type ScopeName } from "./sampled/random.js";
import { SoonestDeadline } from "./sampled/soonest-deadline.js";
import { Counters, NamespaceStamps, Stamps } from "./sampled/word-records.js";

export interface PolicyDeclaration {
  /** Undefined for a policy that never evicts. */
  readonly scope: ScopeName | undefined;
  /** What a snapshot records of each key. */
  readonly recordedUsage: keyof RecordedUsage | undefined;
  /** What an entry's usage word holds. Between policies that agree on a stamp or a counter, it needs no conversion. */
  readonly word: "stamp" | "counter" | "node";
  /** Whether only writes count as uses of a key. */
  readonly ignoresReads?: boolean;
  create(context: PolicyContext): Policy;
}

const unranked = (scope: ScopeName | undefined, create: PolicyDeclaration["create"]): PolicyDeclaration => ({
  scope,
  recordedUsage: undefined,
  word: "stamp",
  create,
});

const random = (scope: ScopeName): PolicyDeclaration =>
  unranked(scope, (context) => ({
    records: new Stamps(context, false),
    chooseVictim: (victim) => chooseAtRandom(context.engine, SCOPES[scope], victim),
  }));

const lru = (scope: ScopeName): PolicyDeclaration => ({
  scope,
  recordedUsage: "idleSeconds",
  word: "stamp",
  create: (context) => new SampledPolicy(context, new Stamps(context, true), SCOPES[scope], (stamp) => stamp),
});

/** Least recently modified, as in Redis 8. */
const lrm = (scope: ScopeName): PolicyDeclaration => ({ ...lru(scope), ignoresReads: true });

const lfu = (scope: ScopeName): PolicyDeclaration => ({
  scope,
  recordedUsage: "frequency",
  word: "counter",
  create(context) {
    const counters = new Counters(context);
    return new SampledPolicy(context, counters, SCOPES[scope], (usage) => counters.frequencyOf(usage));
  },
});

const ordered = (
  ordering: keyof typeof lazyOrdered.ORDERINGS,
  recordedUsage: keyof RecordedUsage = "idleSeconds",
): PolicyDeclaration => ({
  scope: "allkeys",
  recordedUsage,
  word: "node",
  create: (context) => new lazyOrdered.OrderedPolicy(context, lazyOrdered.ORDERINGS[ordering]),
});

export const POLICIES = {
  noeviction: unranked(undefined, (context) => ({ records: new Stamps(context, false), chooseVictim: () => false })),
  "namespaces-lru": {
    ...lru("namespaces"),
    create: (context) => new SampledPolicy(context, new NamespaceStamps(context), SCOPES.namespaces, (stamp) => stamp),
  },
  "allkeys-lru": lru("allkeys"),
  "allkeys-lfu": lfu("allkeys"),
  "allkeys-random": random("allkeys"),
  "volatile-lru": lru("volatile"),
  "volatile-lfu": lfu("volatile"),
  "volatile-random": random("volatile"),
  "volatile-ttl": unranked("volatile", (context) => new SoonestDeadline(context, new Stamps(context, false))),
  "allkeys-lrm": lrm("allkeys"),
  "volatile-lrm": lrm("volatile"),
  "allkeys-lru-exact": ordered("ExactLru"),
  "allkeys-lru-k": ordered("LruK"),
  "allkeys-2q": ordered("TwoQueues"),
  "allkeys-lirs": ordered("Lirs"),
  "allkeys-tinylfu": ordered("TinyLfu", "frequency"),
} satisfies Record<string, PolicyDeclaration>;

/** The values of `maxmemoryPolicy`. */
export type PolicyName = keyof typeof POLICIES;

export const POLICY_NAMES = Object.keys(POLICIES) as PolicyName[];
