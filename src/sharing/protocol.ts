/**
 * What a guest and an owner say to each other. Each frame starts with its kind.
 *
 * A guest has one batch of calls under way at a time. That is what bounds the owner's memory, and what lets one small
 * receipt settle everything that a leaving owner may owe: the next batch shows that the last replies have arrived.
 */
import type { Reply } from "../resp/reply.js";

/** Raise it with any change that the other end would misread, here or in frames.ts. */
export const PROTOCOL_VERSION = 1;

export const FromGuest = {
  /** The guest's token, its member id, and its `commandTimeoutMs`. */
  hello: 1,
  /** The batch's number, the selected database, 1 if any call must not run twice, then each call's `Op` and payload. */
  calls: 2,
  ping: 3,
} as const;

export const FromOwner = {
  /** The owner's token, and the name of the receipt that it will leave. */
  welcome: 1,
  /** The data is loaded. */
  ready: 2,
  /** The damage that stopped the load. */
  damaged: 3,
  /** The batch's number, the database selected afterwards, then replies to the first calls. The rest have not run. */
  replies: 4,
  /** A ticket, and the reply that was put off. */
  lateReply: 5,
  pong: 6,
  /** Whatever has no reply by now has not run. */
  goodbye: 7,
} as const;

/** The kinds of call. A payload that starts with a ticket may be answered with LATER. */
export const Op = {
  /** A command's arguments. */
  command: 0,
  /** A list of commands. */
  multi: 1,
  /** Nothing. Gives JSON. */
  info: 2,
  /** A ticket, a `Job`, and a backup's path. */
  job: 3,
  /** A ticket, a key, and how long to hold it. Gives the ticket of the caller's claim, or 0 once another's has ended. */
  claim: 4,
  /** A claim's ticket, and the commands that store what was loaded. */
  finish: 5,
} as const;
export type Op = (typeof Op)[keyof typeof Op];

export type Job = "flush" | "save" | "rewrite" | "backup";

export const LATER = null;

export interface Request {
  readonly op: Op;
  readonly payload: readonly Reply[];
}
