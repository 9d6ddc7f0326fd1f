/** The policies that keep their keys in order. They are loaded when one is chosen. */
import { Lirs } from "./lirs.js";
import { ExactLru } from "./lru-exact.js";
import { LruK } from "./lru-k.js";
import { TinyLfu } from "./tiny-lfu.js";
import { TwoQueues } from "./two-queues.js";

export { OrderedPolicy } from "./ordered-policy.js";

export const ORDERINGS = { ExactLru, LruK, TwoQueues, Lirs, TinyLfu };
