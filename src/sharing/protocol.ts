/**
 * What a guest and an owner say to each other. Each frame starts with its kind.
 *
 * A guest has one batch of calls under way at a time. That is what bounds the owner's memory, and what lets one small
 * receipt settle everything that an owner may owe: the next batch shows that the last replies have arrived.
 */
import type { Settings } from "../config/settings.js";
import type { Recovery } from "../directory/persistence.js";
import type { Args } from "../engine/command-table.js";
import type { Reply } from "../resp/reply.js";

/** Raise it with any change that the other end would misread: here, in frames.ts, receipt.ts or changes.ts. */
export const PROTOCOL_VERSION = 2;

export const FromGuest = {
  /** The guest's token, and its member id. It then waits for the welcome, since nothing else may go to an impostor. */
  hello: 1,
  /** The batch's number, the selected database, its `BatchFlag`s, then each call's `Op` and payload. */
  calls: 2,
  ping: 3,
  /** The guest's `commandTimeoutMs`, and its Statement as JSON. */
  join: 4,
  /** The guest has heard `ready`, and has nothing to ask. */
  idle: 5,
  /** A database, then keys that were read from copies, each with how often. A pong answers it. */
  used: 6,
} as const;

export const BatchFlag = {
  /** Some call must not run twice. */
  writes: 1,
  /** The guest would keep copies, and follows no file of changes. */
  wantsChanges: 2,
} as const;

export const FromOwner = {
  /** The owner's token, and the name of the guest's receipt. */
  welcome: 1,
  /** The data is loaded. A Briefing follows, as JSON. */
  ready: 2,
  /** The damage that stopped the load. */
  damaged: 3,
  /** The batch's number, the database selected afterwards, 1 if it wrote, then replies to the first calls. The rest have not run. */
  replies: 4,
  /** A ticket, and the reply that was put off. */
  lateReply: 5,
  /** 1 follows if eviction is far off, so that reports of use need not be prompt. */
  pong: 6,
  /** Whatever has no reply by now has not run. 1 follows if the files hold all that has. */
  goodbye: 7,
  /** The Place in the file of changes from which to follow it. It comes before the replies of the batch that asked. */
  changes: 8,
} as const;

/** What each member learns of the owner that serves it. */
export interface Briefing {
  readonly ownerId: string;
  readonly recovery: Recovery;
  readonly fileNames: Partial<Settings>;
  /** Sentences about the member's own options. */
  readonly problems: readonly string[];
}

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
  /**
   * A ticket, a key, how long to hold it, and perhaps a command that looks for its value first. Gives the ticket of the
   * caller's claim, or NO_CLAIM after a hit or once another's has ended; and then that command's reply.
   */
  claim: 4,
  /** A claim's ticket, and the commands that store what was loaded. */
  finish: 5,
  /** The arguments of GET or MGET. Gives the reply, and then for each key the last moment at which a copy holds. */
  copy: 6,
  /** Nothing. It is each member's first call. */
  open: 7,
} as const;
export type Op = (typeof Op)[keyof typeof Op];

export type Job = "flush" | "save" | "rewrite" | "backup";

export const LATER = null;
export const NO_CLAIM = 0;

export const isSelect = ([name]: Args): boolean => name.length === 6 && name.toUpperCase() === "SELECT";

export interface Request {
  readonly op: Op;
  readonly payload: readonly Reply[];
}
