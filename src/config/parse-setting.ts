/** From words to a setting's value, with errors that say where the fault is and what is accepted. */
import { quoteBytes, toByteString } from "../base/bytes.js";
import { ConfigError } from "../base/errors.js";
import { digestOfPassword, passwordDigestsOf } from "./default-user.js";
import type { Kind } from "./kinds.js";
import { doesNotApply } from "./redis-directives.js";
import {
  DEFAULT_SETTINGS,
  DIRECTIVES,
  SETTINGS,
  type Setting,
  type SettingName,
  type Settings,
  settingNamed,
} from "./settings.js";

const MAX_SHOWN_BYTES = 80;

/** Safe in a terminal, whatever the user typed. */
export const shown = (text: string): string => quoteBytes(toByteString(text), MAX_SHOWN_BYTES);

/** A list may come as one string with spaces, as it does from an option or CONFIG SET. */
export function parseWords<Value>(
  kind: Kind<Value>,
  words: readonly string[],
  current: Value,
): { readonly value: Value } | undefined {
  if (words.length === 0 && !kind.isList) return undefined;
  const split = (word: string): string[] => word.match(/\S+/g) ?? (words.length === 1 ? [] : [""]);
  return kind.parse(kind.isList ? words.flatMap(split) : words, current);
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, i) => i);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + +(from[i] !== to[j])));
    row = next;
  }
  return row[to.length];
}

/** The end of a message about an unknown name: the nearest known one, or else all of them. */
export function suggestion(name: string, known: readonly string[]): string {
  const lettersOf = (text: string): string => text.slice(0, MAX_SHOWN_BYTES).toLowerCase().replace(/[-_]/g, "");
  const distances = known.map((each) => editDistance(lettersOf(name), lettersOf(each)));
  const least = Math.min(...distances);
  if (least <= Math.min(3, name.length / 3)) return `Did you mean ${known[distances.indexOf(least)]}?`;
  return `These are accepted: ${known.join(", ")}.`;
}

/** Settings being gathered from one source after another. */
export class SettingsBuilder {
  readonly values: Partial<Settings> = {};
  readonly ignoredDirectives = new Set<string>();
  private defaultUser: { readonly digests: readonly string[]; readonly place: string } | undefined = undefined;

  /** `subject` starts the message, and names the place and the setting. */
  set(name: SettingName, words: readonly string[] | undefined, subject: string, given: string): void {
    const { kind, isSecret }: Setting = SETTINGS[name];
    const parsed = words && parseWords(kind, words, this.values[name] ?? DEFAULT_SETTINGS[name]);
    if (parsed === undefined) {
      const hasComment = words?.slice(1).some((word) => word.startsWith("#"));
      const hint = hasComment ? " A comment must have a line of its own." : "";
      throw new ConfigError(
        `${subject} cannot be ${isSecret ? "what was given" : given}. It takes ${kind.accepts}.${hint}`,
      );
    }
    Object.assign(this.values, { [name]: parsed.value });
  }

  /** A line of redis.conf, or a flag. `place` is the start of any message. */
  applyDirective(typedName: string, words: readonly string[], place: string): void {
    const directive = typedName.toLowerCase();
    const name = settingNamed(directive);
    if (name === undefined) {
      if (directive === "user" || directive === "aclfile") this.applyAccessRule(directive, words, place);
      else this.passOver(directive, place);
      return;
    }
    const earlierPoints = this.values.save ?? [];
    // Words that do not belong may be another directive's, and so a password.
    const given = words.length === 0 ? "empty" : shown(words[0]) + (words.length > 1 ? " with what follows it" : "");
    this.set(name, words.length === 0 ? undefined : words, `${place}: ${directive}`, given);
    // As in Redis, each `save` adds to the ones before it, and an empty one clears them.
    if (name === "save" && this.values.save?.length) this.values.save = [...earlierPoints, ...this.values.save];
  }

  /** Call it when a source has ended, since `requirepass` may come before or after the user's line. */
  checkDefaultUser(): void {
    const { digests = [], place } = this.defaultUser ?? {};
    const { requirepass } = this.values;
    if (digests.length === 0 || (requirepass && digests.includes(digestOfPassword(requirepass)))) return;
    throw new ConfigError(
      `${place}: the default user has a password that requirepass does not give, and ebbdb takes it only from there. ` +
        "Set requirepass to that password.",
    );
  }

  private applyAccessRule(directive: "user" | "aclfile", words: readonly string[], place: string): void {
    if (directive === "aclfile" && words.join("") === "") return;
    const digests = directive === "user" ? passwordDigestsOf(words) : undefined;
    if (digests === undefined) {
      throw new ConfigError(
        `${place}: ebbdb has no ACLs, and going on without this ${directive} would give clients more access than intended. ` +
          "Remove it, and use requirepass.",
      );
    }
    this.defaultUser = { digests, place };
  }

  private passOver(directive: string, place: string): void {
    if (doesNotApply(directive)) {
      this.ignoredDirectives.add(directive);
      return;
    }
    // What follows the name may be a password, as in "requirepass=...".
    const name = /^[\w-]*/.exec(directive)?.[0] ?? "";
    if (name !== directive) {
      const start =
        name === "" ? "this does not start with a setting's name" : `${shown(name)} runs into other characters`;
      throw new ConfigError(`${place}: ${start}. Write the name, a plain space and the value: maxmemory 100mb.`);
    }
    throw new ConfigError(`${place}: there is no setting ${shown(name)}. ${suggestion(name, DIRECTIVES)}`);
  }
}
