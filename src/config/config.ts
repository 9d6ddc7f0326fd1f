import { totalmem } from "node:os";
import { resolve } from "node:path";
import { freeAddressSpaceBytes } from "../base/address-space.js";
import { ConfigError } from "../base/errors.js";
import { Warnings } from "../base/warnings.js";
import { createCommandTable } from "../commands/table.js";
import { expandHome } from "../disk/files.js";
import type { Renames } from "./compound-kinds.js";
import { readConfigFile } from "./config-file.js";
import type { Options } from "./options.js";
import { SettingsBuilder, shown, suggestion } from "./parse-setting.js";
import { DEFAULT_SETTINGS, SETTING_NAMES, SETTINGS, type SettingName, type Settings } from "./settings.js";

export type { Options } from "./options.js";

/** The settings in force, and who must hear when one changes. */
export class Config {
  private readonly listeners = new Map<SettingName, (() => void)[]>();

  constructor(
    readonly settings: Readonly<Settings>,
    /** The directives of the configuration file that do not apply to ebbdb, each once, in the file's order. */
    readonly ignoredDirectives: readonly string[] = [],
    /** The absolute path of the configuration file. */
    readonly file?: string,
    readonly warnings = new Warnings(),
    /** The settings that an option or the file gives. The others are defaults. */
    readonly stated: ReadonlySet<SettingName> = new Set(),
  ) {}

  /** A copy with some other values, and no listeners. */
  with(values: Partial<Settings>, stated: Iterable<SettingName> = this.stated): Config {
    const settings = { ...this.settings, ...values };
    return new Config(settings, this.ignoredDirectives, this.file, this.warnings, new Set(stated));
  }

  /** A listener may throw to refuse a CONFIG SET. It is then called again, with the old value back in place. */
  onChange(name: SettingName, listener: () => void): void {
    this.listeners.set(name, [...(this.listeners.get(name) ?? []), listener]);
  }

  /** Sets a value that is already parsed and checked. */
  set<Name extends SettingName>(name: Name, value: Settings[Name]): void {
    (this.settings as Settings)[name] = value;
    for (const listener of this.listeners.get(name) ?? []) listener();
  }
}

/** The options that are not settings, with the type that each must have. */
const OTHER_OPTIONS = { configFile: "string", now: "function", fileSystem: "object", onWarning: "function" } as const;
const OPTION_NAMES: readonly string[] = [...SETTING_NAMES, ...Object.keys(OTHER_OPTIONS), "onDamage"];

function describe(value: unknown): string {
  if (typeof value === "string") return shown(value);
  if (typeof value === "number" || typeof value === "boolean" || value === null) return String(value);
  return `this ${Array.isArray(value) ? "array" : typeof value}`;
}

function checkShape(options: Options): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new ConfigError('open() takes an object of options, such as { dir: "./data" }.');
  }
  for (const name of Object.keys(options)) {
    if (OPTION_NAMES.includes(name)) continue;
    throw new ConfigError(`There is no option ${shown(name)}. ${suggestion(name, OPTION_NAMES)}`);
  }
  for (const [name, type] of Object.entries(OTHER_OPTIONS)) {
    const value = options[name as keyof Options];
    if (value === undefined || (typeof value === type && value !== null)) continue;
    throw new ConfigError(`The option ${name} cannot be ${describe(value)}. It must be of type ${type}.`);
  }
  const { onDamage = "refuse" } = options;
  if (onDamage !== "refuse" && onDamage !== "set-aside" && typeof onDamage?.setAsideIfEveryKey !== "function") {
    throw new ConfigError(`The option onDamage cannot be ${describe(onDamage)}. It must be "refuse" or "set-aside".`);
  }
  if (options.now !== undefined && !Number.isFinite(options.now())) {
    throw new ConfigError("The option now must return Unix milliseconds as a number, as Date.now does.");
  }
}

/** Our own log has the real names, so a new name that is also one of those would make it mean something else. */
function renamesForReplay({ renameCommand, aofRenamedCommands }: Settings): Renames {
  const renames = { ...renameCommand, ...aofRenamedCommands };
  const newNames = Object.values(renames);
  const declared = newNames.length === 0 ? [] : createCommandTable().all();
  const taken = declared.map(({ command }) => command.name.split(" ")[0]).find((name) => newNames.includes(name));
  if (taken === undefined) return renames;
  throw new ConfigError(
    `No command can be renamed to ${taken}, which is the real name of another. Give the real name first, and then a free one.`,
  );
}

/** Half of what the process may use. The rest is for the application, and for what `maxmemory` does not count. */
function defaultMaxmemory(): number {
  return Math.floor(Math.min(totalmem(), process.constrainedMemory() || totalmem(), freeAddressSpaceBytes()) / 2);
}

/** Without `dir` these would do nothing, and the program that gives one believes that its data is kept. */
const NEED_DIR: readonly (keyof Options)[] = [
  "appendonly",
  "appendfsync",
  "appenddirname",
  "appendfilename",
  "dbfilename",
  "aofLoadTruncated",
  "autoAofRewritePercentage",
  "autoAofRewriteMinSize",
  "save",
  "lockTimeoutMs",
  "readOnly",
  "onDamage",
  "fileSystem",
];

function refuseContradictions(options: Options, stated: Partial<Settings>): void {
  const isOn = { appendonly: stated.appendonly === true, save: (stated.save?.length ?? 0) > 0 };
  // A redis.conf often spells out names and policies that it has no use for.
  const needsDir = NEED_DIR.find((name) =>
    name === "appendonly" || name === "save" ? isOn[name] : options[name] !== undefined,
  );
  if (stated.dir === undefined && needsDir !== undefined) {
    throw new ConfigError(`${needsDir} needs dir, the directory to keep the data in. Without dir nothing is kept.`);
  }
  if (stated.readOnly && stated.replicaOf !== undefined) {
    throw new ConfigError("readOnly cannot go with replicaOf: a replica writes what its master sends.");
  }
  const isLogOff = options.appendonly !== undefined && !isOn.appendonly;
  if (isLogOff && options.appendfsync !== undefined && stated.appendfsync === "always") {
    throw new ConfigError('appendfsync cannot be "always" while appendonly is false: there is no log to sync.');
  }
}

export interface LoadOptions {
  /** For a stand-in for Redis, as opposed to a cache in an application: no limit on memory, and no eviction. */
  readonly keepsRedisDefaults?: boolean;
}

/** Options override the configuration file, which overrides the defaults. */
export async function loadConfig(options: Options, { keepsRedisDefaults = false }: LoadOptions = {}): Promise<Config> {
  checkShape(options);
  const builder = new SettingsBuilder();
  const file = options.configFile === undefined ? undefined : resolve(expandHome(options.configFile));
  if (file !== undefined) await readConfigFile(file, builder);
  if (!options.requirepass) builder.checkDefaultUser();
  for (const name of SETTING_NAMES) {
    const value = options[name];
    if (value === undefined) continue;
    const words = typeof value === "string" ? [value] : SETTINGS[name].kind.wordsOf?.(value);
    builder.set(name, words, `The option ${name}`, describe(value));
  }
  const settings = { ...DEFAULT_SETTINGS, ...builder.values };
  settings.aofRenamedCommands = renamesForReplay(settings);
  if (settings.replicaOf !== undefined) {
    if (builder.values.role === "master") throw new ConfigError('role cannot be "master" together with replicaOf.');
    settings.role = "replica";
  }
  refuseContradictions(options, builder.values);
  if (!keepsRedisDefaults && file === undefined) {
    settings.maxmemory = builder.values.maxmemory ?? (settings.role === "replica" ? 0 : defaultMaxmemory());
    settings.maxmemoryPolicy = builder.values.maxmemoryPolicy ?? "namespaces-lru";
  }
  if (settings.dir === undefined) settings.appendonly = false;
  const stated = new Set(Object.keys(builder.values) as SettingName[]);
  return new Config(settings, [...builder.ignoredDirectives], file, new Warnings(options.onWarning), stated);
}
