/** One connection to each server in use, opened when a call needs it, and opened again with a back-off. */
import { messageOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import type { Address } from "../resp/redis-url.js";
import type { Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";
import { ConnectionError } from "./link.js";
import type { Topology } from "./topology.js";
import { nameOf } from "./topology.js";

type ServerState =
  | { readonly is: "dialing" }
  | { readonly is: "open"; readonly connection: Connection }
  /** The last attempt failed, and the next is not due. */
  | { readonly is: "unreachable"; readonly reason: string };

const BACK_OFF_STEP_MS = 50;
const MAX_BACK_OFF_MS = 500;

/** After this long without a due reply, the server may have been replaced. */
export const OVERDUE_MS = 500;

export class Servers {
  /** The database that a new connection selects. */
  db: number;
  /** Why the latest attempt to reach a server failed, until one succeeds. */
  problem: string | undefined = undefined;
  /** Whether any connection has led to a master. */
  hasMetMaster = false;
  readonly #dialer: Dialer;
  readonly #topology: Topology;
  readonly #onChange: () => void;
  readonly #stopWatching: () => void;
  readonly #states = new Map<string, ServerState>();
  #failureCount = 0;
  #refreshing: Promise<void> | undefined;

  /** `onChange` is called whenever a waiting call may have somewhere to go. */
  constructor(dialer: Dialer, topology: Topology, db: number, onChange: () => void) {
    this.#dialer = dialer;
    this.#topology = topology;
    this.db = db;
    this.#onChange = onChange;
    this.#stopWatching = topology.watch(() => this.#followTopology());
  }

  /** Starts to connect if there is no connection. */
  stateOf(address: Address): ServerState {
    const state = this.#states.get(nameOf(address));
    if (state === undefined) void this.#dial(address);
    // An ended connection stays here for a moment, until the topology has been told.
    return state === undefined || (state.is === "open" && !state.connection.isOpen) ? { is: "dialing" } : state;
  }

  adopt(connection: Connection): void {
    this.hasMetMaster ||= !connection.greeting.isReplica;
    this.#states.set(connection.name, { is: "open", connection });
    void connection.ended.then(() => {
      this.#states.delete(connection.name);
      this.#topology.onLost(connection.address);
      if (this.#topology.masters().length === 0) this.refresh().catch(ignoreError);
      this.#onChange();
    });
  }

  /** Asks who the masters are. Calls made meanwhile share the answer. */
  refresh(): Promise<void> {
    this.#refreshing ??= this.#topology
      .refresh()
      .catch((error) => {
        this.problem = messageOf(error);
        throw error;
      })
      .finally(() => {
        this.#refreshing = undefined;
        this.#followTopology();
      });
    return this.#refreshing;
  }

  close(): void {
    this.#stopWatching();
    this.#dialer.close();
  }

  /** Leaves the servers that are masters no more. One that is still answering may finish first. */
  #followTopology(): void {
    const masters = new Set(this.#topology.masters().map(nameOf));
    for (const [name, state] of this.#states) {
      if (state.is !== "open" || masters.has(name)) continue;
      const { connection } = state;
      if (connection.isIdle || connection.silentMs >= OVERDUE_MS) connection.destroy("it is a master no more");
    }
    this.#onChange();
  }

  async #dial(address: Address): Promise<void> {
    this.#states.set(nameOf(address), { is: "dialing" });
    try {
      this.adopt(await dialMaster(this.#dialer, this.#topology, address, this.db));
      this.#failureCount = 0;
      this.problem = undefined;
    } catch (error) {
      await this.#backOff(address, messageOf(error));
    }
    this.#onChange();
  }

  async #backOff(address: Address, reason: string): Promise<void> {
    this.problem = reason;
    this.#topology.onLost(address);
    await this.refresh().catch(ignoreError); // First, so that no call fails for a server that has been replaced.
    this.#states.set(nameOf(address), { is: "unreachable", reason });
    const retry = (): void => {
      this.#states.delete(nameOf(address));
      this.#onChange();
    };
    realTimers.setTimeout(retry, Math.min(++this.#failureCount * BACK_OFF_STEP_MS, MAX_BACK_OFF_MS)).unref();
  }
}

/** A sentinel may be behind the times. A URL may name a replica on purpose, and a Cluster's replica redirects. */
export async function dialMaster(
  dialer: Dialer,
  topology: Topology,
  address: Address,
  db: number,
): Promise<Connection> {
  const connection = await dialer.dial(address, db);
  if (topology.kind !== "sentinel" || !connection.greeting.isReplica) return connection;
  const reason = `the sentinels name ${connection.name}, which is a replica`;
  connection.destroy(reason);
  throw new ConnectionError(reason);
}
