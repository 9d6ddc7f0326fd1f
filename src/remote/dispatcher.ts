/**
 * Takes each call to its server, and holds it while there is none: the time limits, the lanes, and what each refusal
 * means. A call that has timed out is never sent, so an outage holds no more calls than were made within one timeout.
 */
import type { CommandError } from "../base/errors.js";
import { MAX_TIMER_MS, monotonicMs, realTimers } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import { type Call, Pending } from "./call.js";
import type { Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";
import { Lane, type Remedy } from "./lane.js";
import { type ConnectionError, neverSent, unanswered } from "./link.js";
import { OVERDUE_MS, Servers } from "./servers.js";
import { SlotMap } from "./slot-map.js";
import type { Topology } from "./topology.js";
import { nameOf, readAddress } from "./topology.js";

export interface DispatchOptions {
  /** For messages. */
  readonly name: string;
  readonly db: number;
  readonly timeoutMs: number;
}

/** A slot, or the name of the one server that its calls are meant for, or undefined for all other calls. */
type LaneKey = number | string | undefined;

/** A move takes a MOVED and an ASK at most. Beyond that the nodes disagree, and need time. */
const MAX_PROMPT_REDIRECTS = 3;
/** How often a connection to a replica is opened anew, in case the name has moved to a master. */
const REPLICA_RECHECK_MS = 1000;

const laneKeyOf = ({ pinnedTo, slot }: Call): LaneKey => (pinnedTo === undefined ? slot : nameOf(pinnedTo));

export class Dispatcher {
  readonly servers: Servers;
  readonly #topology: Topology;
  readonly #options: DispatchOptions;
  readonly #lanes = new Map<LaneKey, Lane>();
  /** Oldest first. */
  readonly #pending = new Set<Pick<Pending<unknown>, "result" | "startedAtMs">>();
  /** Also what keeps the process alive while no connection is open. */
  readonly #ticker = realTimers.setInterval(() => this.#tick(), OVERDUE_MS);
  /** The calls made since a write to every master began, while it lasts. */
  #held: Call[] | undefined;
  #doubtsTopology = false;
  #isClosing = false;

  constructor(dialer: Dialer, topology: Topology, options: DispatchOptions) {
    this.#topology = topology;
    this.#options = options;
    this.servers = new Servers(dialer, topology, options.db, () => this.#advanceAll());
  }

  submit(call: Call): Call {
    this.#track(call, () => this.#timeOut(call));
    if (this.#held === undefined || call.pinnedTo !== undefined) this.#enqueue(call);
    else this.#held.push(call);
    return call;
  }

  /**
   * For work on every master, which no lane orders: it starts when the calls made before it have ended. If it writes,
   * later calls wait for it in turn. They do not wait for a read, or one silent node would stop the work of all.
   */
  afterEarlierCalls<Value>(work: (isWanted: () => boolean) => Promise<Value>, isWrite: boolean): Promise<Value> {
    const earlier = Promise.allSettled([...this.#pending].map(({ result }) => result));
    const task = new Pending<Value>();
    this.#track(task, () => task.fail(unanswered(`${this.#options.name} did not reply in ${this.#timeLimit}`)));
    earlier.then(() => work(() => !task.isSettled)).then(task.succeed.bind(task), task.fail.bind(task));
    if (isWrite) this.#holdCallsUntil(task.result);
    return task.result;
  }

  /** Fails the calls that have no server to go to, waits for the others, and disconnects. */
  async close(): Promise<void> {
    this.#isClosing = true;
    this.#advanceAll();
    while (this.#pending.size > 0) await Promise.allSettled([...this.#pending].map(({ result }) => result));
    realTimers.clearInterval(this.#ticker);
    this.servers.close();
  }

  #track<Value>(pending: Pending<Value>, onTimeout: () => void): void {
    // After a stall of our own, timers fire before the replies that came in meanwhile are read.
    const onDue = (): unknown => realTimers.setImmediate(() => pending.isSettled || onTimeout());
    const timer = realTimers.setTimeout(onDue, Math.min(this.#options.timeoutMs, MAX_TIMER_MS));
    this.#pending.add(pending);
    pending.onSettled = () => {
      realTimers.clearTimeout(timer);
      this.#pending.delete(pending);
    };
  }

  #holdCallsUntil(end: Promise<unknown>): void {
    const held: Call[] = [];
    this.#held = held;
    const release = (): void => {
      if (this.#held === held) this.#held = undefined;
      for (const call of held) this.#enqueue(call);
    };
    end.then(release, release);
  }

  #enqueue(call: Call): void {
    const key = laneKeyOf(call);
    (this.#lanes.get(key) ?? this.#openLane(key)).add(call);
  }

  #openLane(key: LaneKey): Lane {
    const lane = new Lane({
      route: (call) => this.#route(call),
      remedyFor: (call, error, connection) => this.#remedyFor(call, error, connection),
      onSelected: (db) => (this.servers.db = db),
      onEmpty: () => key !== undefined && this.#lanes.get(key) === lane && this.#lanes.delete(key),
    });
    this.#lanes.set(key, lane);
    return lane;
  }

  #advanceAll(): void {
    for (const lane of this.#lanes.values()) {
      if (this.#isClosing) lane.giveUp();
      lane.advance();
    }
  }

  #tick(): void {
    const [oldest] = this.#pending;
    const isOverdue = oldest !== undefined && monotonicMs() - oldest.startedAtMs >= OVERDUE_MS;
    if (isOverdue || this.#doubtsTopology) this.servers.refresh().catch(ignoreError);
    this.#doubtsTopology = false;
  }

  #route(call: Call): Connection | ConnectionError | undefined {
    const address = call.pinnedTo ?? call.askAt ?? this.#topology.masterOf(call.slot);
    const state = address && this.servers.stateOf(address);
    if (state?.is === "open") return state.connection;
    if (this.#isClosing && this.servers.problem !== undefined) {
      return neverSent(`${this.#options.name} was still out of reach at close()`);
    }
    if (address === undefined || state?.is !== "unreachable") return undefined;
    if (call.pinnedTo === undefined && this.#topology.isWorthAwaiting(address)) {
      call.askAt = undefined; // By the time there is a server, the slot's master may name another.
      return undefined;
    }
    return neverSent(`${nameOf(address)} is out of reach (${state.reason})`);
  }

  #remedyFor(call: Call, error: CommandError, connection: Connection): Remedy {
    const topology = this.#topology;
    let remedy: Remedy = "fail";
    if (error.code === "LOADING") remedy = "pause";
    else if (topology instanceof SlotMap) remedy = this.#remedyInCluster(call, error, connection, topology);
    else if (error.code === "READONLY" || error.code === "MASTERDOWN") remedy = this.#remedyOnReplica(call, connection);
    return remedy === "pause" && this.#isClosing ? "fail" : remedy;
  }

  /** The name may lead to a new master by now. If it has never led to one, it may be a replica's on purpose. */
  #remedyOnReplica(call: Call, { openedAtMs }: Connection): Remedy {
    if (this.#topology.kind === "sentinel") return "redial";
    const wasJustChecked = !this.servers.hasMetMaster && monotonicMs() - openedAtMs < REPLICA_RECHECK_MS;
    return wasJustChecked || call.refusalCount > 0 ? "fail" : "redial";
  }

  #remedyInCluster(call: Call, error: CommandError, connection: Connection, slots: SlotMap): Remedy {
    const [code, slot, target] = error.message.split(" ");
    // A script may give TRYAGAIN itself, after it has written. The server gives it for several keys only.
    if (code === "CLUSTERDOWN" || (code === "TRYAGAIN" && call.footprint.keys.length > 1)) {
      call.askAt = undefined;
      return "pause";
    }
    if ((code !== "MOVED" && code !== "ASK") || target === undefined || call.pinnedTo !== undefined) return "fail";
    const address = readAddress(target, connection.address);
    call.slot = Number(slot); // The server knows best where a module's keys are.
    call.askAt = code === "ASK" ? address : undefined;
    if (code === "MOVED") {
      slots.onMoved(call.slot, address);
      this.#doubtsTopology = true;
    }
    return call.refusalCount < MAX_PROMPT_REDIRECTS ? "resend" : "pause";
  }

  #timeOut(call: Call): void {
    const { name, timeoutMs } = this.#options;
    const lane = this.#lanes.get(laneKeyOf(call));
    const { problem } = this.servers;
    const cause = problem === undefined ? "" : `: ${problem}`;
    if (call.isUnderWay) call.fail(unanswered(`${call.connection?.name} did not reply in ${this.#timeLimit}`));
    else if (lane?.obstacle !== undefined) call.fail(lane.obstacle);
    else call.fail(neverSent(`${name} was out of reach for ${this.#timeLimit}${cause}`));
    // No system tells us of a peer that is frozen or cut off. The calls that follow are better off on a new connection.
    const connection = lane?.connection;
    if (connection !== undefined && connection.silentMs >= timeoutMs / 2) connection.destroy("it has gone silent");
    this.#doubtsTopology = true;
    lane?.advance();
  }

  get #timeLimit(): string {
    return `${this.#options.timeoutMs} ms (commandTimeoutMs)`;
  }
}
