/** Settings on a command line, as redis-server takes them. */
import { ConfigError } from "../base/errors.js";
import type { Options } from "./options.js";
import { SettingsBuilder } from "./parse-setting.js";
import { SETTING_NAMES, SETTINGS } from "./settings.js";

export interface ParsedFlags {
  readonly options: Options;
  /** Flags that Redis knows and that do not apply to ebbdb, each once. */
  readonly ignoredDirectives: readonly string[];
}

/** Reads `[redis.conf] [--name value...]...`, also `--name=value`. Throws a ConfigError that names the flag. */
export function parseFlags(argv: readonly string[]): ParsedFlags {
  const positional: string[] = [];
  const flags: string[][] = [];
  for (const arg of argv) {
    if (!arg.startsWith("--")) (flags.at(-1) ?? positional).push(arg);
    else flags.push(/^--([^=]*)=(.*)$/s.exec(arg)?.slice(1) ?? [arg.slice(2)]);
  }
  if (positional.length > 1) {
    throw new ConfigError("Only a redis.conf may come before the flags. Write each setting as --name value.");
  }
  const builder = new SettingsBuilder();
  for (const [name, ...words] of flags) builder.applyDirective(name, words, "Command line");
  builder.checkDefaultUser();
  const options: Record<string, unknown> = { ...builder.values, configFile: positional[0] };
  // An option that is undefined counts as not given, so a flag that clears a value keeps its word for none.
  for (const name of SETTING_NAMES) {
    if (name in builder.values) options[name] ??= SETTINGS[name].kind.format(undefined as never);
  }
  if (builder.values.clientOutputBufferLimit !== undefined) {
    // Likewise kept as words, so that the classes which no flag names keep what the file says.
    const limitFlags = flags.filter(([name]) => name.toLowerCase() === "client-output-buffer-limit");
    options.clientOutputBufferLimit = limitFlags.flatMap(([, ...words]) => words).join(" ");
  }
  return { options, ignoredDirectives: [...builder.ignoredDirectives] };
}
