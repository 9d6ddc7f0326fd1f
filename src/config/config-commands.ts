/** CONFIG GET and CONFIG SET. */
import { isUtf8 } from "node:buffer";
import { resolve } from "node:path";
import { type ByteString, toBuffer, toByteString, toText } from "../base/bytes.js";
import { messageOf } from "../base/errors.js";
import { inErrorText, refusal, syntaxError } from "../commands/arguments.js";
import type { Args, Command } from "../engine/command-table.js";
import { matchesGlob } from "../resp/glob.js";
import { mapReply, OK, type Reply } from "../resp/reply.js";
import type { Config } from "./config.js";
import { parseWords } from "./parse-setting.js";
import { CONSTANT_SETTINGS, doesNotApply, INERT_SETTINGS } from "./redis-directives.js";
import { DIRECTIVES, SETTINGS, type Setting, type SettingName, savePointsOf, settingNamed } from "./settings.js";

/** A setting as CONFIG sees it, whether or not it has an effect. */
interface Parameter {
  readonly setting: Setting;
  get(): unknown;
  set(value: unknown): void;
  show(): string;
}

function settingParameter(config: Config, name: SettingName): Parameter {
  const { settings } = config;
  const setting: Setting = SETTINGS[name];
  return {
    setting,
    get: () => settings[name],
    set(value) {
      if (name === "appendonly" && value && settings.dir === undefined) throw new Error("it needs a cache with a dir");
      config.set(name, value as never);
    },
    show() {
      if (name === "dir" && settings.dir !== undefined) return resolve(settings.dir);
      return setting.kind.format(name === "save" ? savePointsOf(settings) : settings[name]);
    },
  };
}

function inertParameter(setting: Setting): Parameter {
  let current = setting.initial;
  return { setting, get: () => current, set: (value) => (current = value), show: () => setting.kind.format(current) };
}

/** By directive. A setting's two names share one parameter. */
function listParameters(config: Config): Map<string, Parameter> {
  const parameters = new Map<string, Parameter>();
  const add = (directive: string, parameter: Parameter): void => {
    if (parameter.setting.isHidden) return;
    parameters.set(directive, parameter).set(parameter.setting.alias ?? directive, parameter);
  };
  for (const directive of DIRECTIVES) {
    if (!parameters.has(directive)) add(directive, settingParameter(config, settingNamed(directive) as SettingName));
  }
  for (const [directive, setting] of [...INERT_SETTINGS, ...CONSTANT_SETTINGS]) add(directive, inertParameter(setting));
  return parameters;
}

function get(parameters: Map<string, Parameter>, args: Args): Reply {
  const found = new Map<string, [ByteString, ByteString]>();
  for (const pattern of args.slice(2)) {
    const lowerCase = pattern.toLowerCase();
    for (const [directive, parameter] of parameters) {
      if (found.has(directive) || !matchesGlob(lowerCase, directive)) continue;
      // A plain name comes back as it was spelt, as in Redis.
      found.set(directive, [lowerCase === directive ? pattern : directive, toByteString(parameter.show())]);
    }
  }
  return mapReply([...found.values()].flat());
}

const setFailed = (name: ByteString, problem: string): Error =>
  refusal(`CONFIG SET failed (possibly related to argument '${name}') - ${inErrorText(problem)}`);

interface Change {
  readonly name: ByteString;
  readonly parameter: Parameter;
  readonly before: unknown;
  readonly after: unknown;
}

function parseChange(parameters: Map<string, Parameter>, name: ByteString, bytes: ByteString): Change {
  const parameter = parameters.get(name.toLowerCase());
  if (parameter === undefined) {
    if (doesNotApply(name.toLowerCase())) throw setFailed(name, "it does not apply to ebbdb");
    throw refusal(`Unknown option or number of arguments for CONFIG SET - '${inErrorText(name.slice(0, 128))}'`);
  }
  const { kind, fixed } = parameter.setting;
  if (fixed !== undefined) throw setFailed(name, `can't set ${fixed} config`);
  if (!isUtf8(toBuffer(bytes))) throw setFailed(name, "argument must be UTF-8");
  const before = parameter.get();
  const parsed = parseWords(kind, [toText(bytes)], before);
  if (parsed === undefined) throw setFailed(name, kind.refusal?.(toText(bytes)) ?? `it takes ${kind.accepts}`);
  return { name, parameter, before, after: parsed.value };
}

/** All or nothing: every value is checked before any is set, and a refusal by a listener undoes the earlier ones. */
function set(parameters: Map<string, Parameter>, args: Args): Reply {
  if (args.length % 2 !== 0) throw syntaxError();
  const changes: Change[] = [];
  for (let at = 2; at < args.length; at += 2) {
    const change = parseChange(parameters, args[at], args[at + 1]);
    if (changes.some(({ parameter }) => parameter === change.parameter))
      throw setFailed(args[at], "duplicate parameter");
    changes.push(change);
  }
  const applied: Change[] = [];
  for (const change of changes.filter(({ before, after }) => before !== after)) {
    applied.unshift(change);
    try {
      change.parameter.set(change.after);
    } catch (error) {
      for (const { parameter, before } of applied) parameter.set(before);
      throw setFailed(change.name, messageOf(error));
    }
  }
  return OK;
}

export function configCommands(config: Config, resetStats: () => void): Command[] {
  const parameters = listParameters(config);
  return [
    {
      name: "CONFIG GET",
      arity: -3,
      flags: ["admin"],
      summary: "The settings whose names match the patterns.",
      handler: (_, args) => get(parameters, args),
    },
    {
      name: "CONFIG SET",
      arity: -4,
      flags: ["admin"],
      summary: "Changes settings, all or none. Never a path.",
      handler: (_, args) => set(parameters, args),
    },
    {
      name: "CONFIG RESETSTAT",
      arity: 2,
      flags: ["admin"],
      summary: "Starts the counters of INFO again from zero.",
      handler() {
        resetStats();
        return OK;
      },
    },
    {
      name: "CONFIG REWRITE",
      arity: 2,
      flags: ["admin"],
      summary: "Always refused: ebbdb never writes a configuration file.",
      handler() {
        if (config.file === undefined) throw refusal("The server is running without a config file");
        throw refusal("ebbdb never writes its config file. Edit the file to keep a change.");
      },
    },
  ];
}
