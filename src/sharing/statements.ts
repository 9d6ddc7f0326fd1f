/**
 * The options of all the processes that have a directory open, and what they come to for its one store.
 *
 * A process's statement is what it gave outright. The latest statement of a setting wins, then the latest default that
 * an adapter brought, and then the owner's own default. A statement is sent to each owner, and also lies in a file that
 * its process keeps locked. So a new owner has it before it loads, however busy that process is, and it ends with the
 * process however that ends.
 */
import { readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../base/errors.js";
import type { Config, Options } from "../config/config.js";
import { SETTINGS, type Setting, type SettingName, type Settings } from "../config/settings.js";
import { onProcessExit } from "../directory/guard/exit-hooks.js";
import { lockFile } from "../disk/file-lock.js";
import { planListening } from "../server/listen-plan.js";
import { applyDefaultLimit } from "../store/configure-store.js";
import type { ListenOptions, Network, Server } from "../store/network.js";
import type { Store } from "../store/store.js";
import { PRIVATE_FILE, readTrusted } from "./rendezvous.js";

type Values = Partial<Settings>;

export interface Statement {
  readonly memberId: string;
  readonly pid: number;
  /** On the machine's monotonic clock, which all its processes share. */
  readonly madeAtNs: number;
  readonly stated: Values;
  readonly defaults: Values;
}

/** These are about the caller, and not about the store. */
const CALLERS_OWN: readonly SettingName[] = ["dir", "lockTimeoutMs", "defaultTtlMs", "readOnly", "maxCopyMemory"];
/** A redis.conf nearly always names a port, so only an option opens one. */
const SOCKETS = ["port", "tlsPort", "unixsocket"] as const;
const LISTENER_SETTINGS: readonly SettingName[] = [
  ...SOCKETS,
  "bind",
  "unixsocketperm",
  "tlsCertFile",
  "tlsKeyFile",
  "tlsCaCertFile",
  "tlsAuthClients",
];
/** An owner that looked under other names would find no data. So these pass from each owner to its guests. */
export const FILE_NAMES = ["appenddirname", "appendfilename", "dbfilename"] as const;

const namesOf = (values: Values): SettingName[] => Object.keys(values) as SettingName[];

export const pick = (settings: Values, names: Iterable<SettingName>): Values =>
  Object.fromEntries(Array.from(names, (name) => [name, settings[name]]));

const socketsOf = ({ port, tlsPort, unixsocket }: Values): ListenOptions | undefined =>
  port || tlsPort || unixsocket ? { port: port || undefined, tlsPort: tlsPort || undefined, unixsocket } : undefined;

function statedIn({ settings, stated }: Config): Values {
  const values = pick(
    settings,
    [...stated].filter((name) => !CALLERS_OWN.includes(name)),
  );
  if (values.replicaOf !== undefined) values.role = settings.role;
  if (values.renameCommand !== undefined) values.aofRenamedCommands = settings.aofRenamedCommands;
  // The owner may have another working directory.
  for (const name of ["unixsocket", "tlsCertFile", "tlsKeyFile", "tlsCaCertFile"] as const) {
    if (values[name] !== undefined) values[name] = resolve(values[name]);
  }
  return values;
}

/** Throws a ConfigError for sockets that no owner could open. */
export function statementOf(memberId: string, options: Options, config: Config, defaults?: Config): Statement {
  const stated = statedIn(config);
  for (const name of SOCKETS) if (options[name] === undefined) delete stated[name];
  const sockets = socketsOf(stated);
  if (sockets !== undefined) planListening(sockets, config.settings);
  const madeAtNs = Number(process.hrtime.bigint());
  return { memberId, pid: process.pid, madeAtNs, stated, defaults: defaults ? statedIn(defaults) : {} };
}

/** JSON has no undefined, and no setting is null. */
export const valuesToJson = (values: unknown): string => JSON.stringify(values, (_, value) => value ?? null);

export function valuesFromJson<Parsed>(json: string): Parsed {
  const restore = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value ?? undefined;
    if (Array.isArray(value)) return value.map(restore);
    return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, restore(each)]));
  };
  return restore(JSON.parse(json)) as Parsed;
}

export interface Posting {
  isHeld(): boolean;
  release(): void;
}

/** Undefined if there is nothing to say, or the disk refuses. The owner then hears it only through the socket. */
export function post(dir: string, statement: Statement): Posting | undefined {
  if (namesOf({ ...statement.stated, ...statement.defaults }).length === 0) return undefined;
  try {
    const lock = lockFile(join(dir, `ebbdb.${statement.memberId}.options`), valuesToJson(statement), PRIVATE_FILE);
    if ("heldBy" in lock) return undefined;
    const removeExitHook = onProcessExit(lock.release);
    return {
      isHeld: lock.isHeld,
      release() {
        removeExitHook();
        lock.release();
      },
    };
  } catch {
    return undefined;
  }
}

/** The statements of living processes. Those of dead ones are removed. */
function readPosted(dir: string): Statement[] {
  const statements: Statement[] = [];
  for (const name of readdirSync(dir).filter((each) => /^ebbdb\.[0-9a-f]{16}\.options$/.test(each))) {
    try {
      // A file is written only once it is locked, so one that can be read and locked has lost its process.
      const statement = valuesFromJson<Statement>(String(readTrusted(dir, name)));
      const lock = lockFile(join(dir, name), "", PRIVATE_FILE);
      if ("heldBy" in lock) statements.push(statement);
      else lock.release();
    } catch {
      // It is being written or removed.
    }
  }
  return statements;
}

function shown(name: SettingName, value: unknown): string {
  const { kind, isSecret }: Setting = SETTINGS[name];
  return isSecret ? "a secret" : JSON.stringify(kind.format(value));
}

/** The owner's view of the statements. It keeps the store's settings and its Redis sockets in line with them. */
export class StatedOptions {
  /** Whether a statement's process is not connected, so that nothing would tell us of its end. */
  hasAbsentees = false;
  /** Oldest first. */
  #statements: Statement[] = [];
  /** What the statements came to at the last look. Only a change is applied, so a CONFIG SET stands. */
  #wanted: Values = {};
  #server: Server | undefined = undefined;
  #listenedWith: Values = {};
  #listening: Promise<void> = Promise.resolve();
  /** Why the stated sockets are not open. */
  listenFailure: unknown = undefined;

  constructor(
    private readonly dir: string,
    private readonly own: Config,
  ) {}

  /** The settings to load with. `present` has the statements of the owner and of those who are connected. */
  configFor(present: readonly Statement[], fileNames: Values): Config {
    this.#wanted = this.#weigh(present);
    return this.own.with({ ...this.#wanted, ...fileNames }, namesOf(this.#stated));
  }

  /** Resolves once the sockets are as stated, or have failed. */
  apply(present: readonly Statement[], store: Store, network: Network): Promise<void> {
    const before = this.#wanted;
    const wanted = this.#weigh(present);
    this.#wanted = wanted;
    const stated = this.#stated;
    for (const name of namesOf({ ...before, ...wanted })) {
      const value = name in wanted ? wanted[name] : this.own.settings[name];
      if (name in before && name in wanted && isDeepStrictEqual(before[name], value)) continue;
      if (SETTINGS[name].fixed !== undefined && !LISTENER_SETTINGS.includes(name)) continue;
      if (name === "maxmemory" && !(name in stated)) applyDefaultLimit(store, value as number);
      else if (!isDeepStrictEqual(store.config.settings[name], value)) this.#set(store, name, value);
    }
    this.#listening = this.#listening.then(() => this.#listen(store, network));
    return this.#listening;
  }

  /** What a process should be told of its statement: whom it overrides, and what does not hold. */
  problemsOf(statement: Statement, { settings }: Config): string[] {
    const problems: string[] = [];
    for (const name of namesOf(statement.stated)) {
      const value = statement.stated[name];
      const gives = `This process gives ${name} as ${shown(name, value)}`;
      const differs = ({ stated }: Statement): boolean => name in stated && !isDeepStrictEqual(stated[name], value);
      const rival = this.#statements.findLast(differs);
      if (SETTINGS[name].fixed !== undefined && !isDeepStrictEqual(settings[name], value)) {
        const remedy =
          "It cannot change while the cache is open: give the same in every process, and restart them all.";
        problems.push(`${gives}, and the cache runs with ${shown(name, settings[name])}. ${remedy}`);
      } else if (rival !== undefined) {
        const outcome = `The later applies, which is ${shown(name, this.#wanted[name])}.`;
        problems.push(`${gives}, and pid ${rival.pid} as ${shown(name, rival.stated[name])}. ${outcome}`);
      }
    }
    if (this.listenFailure !== undefined && socketsOf(statement.stated)) problems.push(messageOf(this.listenFailure));
    return problems;
  }

  get #stated(): Values {
    return Object.assign({}, ...this.#statements.map(({ stated }) => stated));
  }

  #weigh(present: readonly Statement[]): Values {
    const isAbsent = ({ memberId }: Statement): boolean => !present.some((each) => each.memberId === memberId);
    let absent: Statement[] = [];
    try {
      absent = readPosted(this.dir).filter(isAbsent);
    } catch {
      // The directory is gone for now.
    }
    this.hasAbsentees = absent.length > 0;
    this.#statements = [...present, ...absent].sort((a, b) => a.madeAtNs - b.madeAtNs);
    const values: Values = Object.assign({}, ...this.#statements.map(({ defaults }) => defaults), this.#stated);
    // Another release may know of more settings.
    return pick(
      values,
      namesOf(values).filter((name) => name in SETTINGS),
    );
  }

  #set({ config, warnings }: Store, name: SettingName, value: unknown): void {
    const before = config.settings[name];
    try {
      config.set(name, value as never);
    } catch (cause) {
      config.set(name, before as never);
      warnings.warn("SHARED_OPTIONS", `${name} cannot be ${shown(name, value)}: ${messageOf(cause)}`, { cause });
    }
  }

  async #listen(store: Store, network: Network): Promise<void> {
    const wanted = pick(this.#wanted, LISTENER_SETTINGS);
    if (store.isClosed || (this.listenFailure === undefined && isDeepStrictEqual(wanted, this.#listenedWith))) return;
    this.#listenedWith = wanted;
    this.listenFailure = undefined;
    try {
      await this.#server?.close();
      this.#server = undefined;
      const sockets = socketsOf(wanted);
      if (sockets !== undefined) this.#server = await network.listen(sockets, { keepsProcessAlive: false });
    } catch (error) {
      this.listenFailure = error;
    }
  }
}
