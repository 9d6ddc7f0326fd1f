/** The kinds of value that settings take. Every source is brought to words, so each kind has one parser. */

import { expandHome } from "../disk/files.js";

export interface Kind<Value> {
  /** Completes "It takes ...". */
  readonly accepts: string;
  /** What CONFIG SET says of a bad value, where clients may know Redis's text. */
  readonly refusal?: (text: string) => string;
  /** Whether the value is several words, which one string may then hold with spaces between. */
  readonly isList?: boolean;
  /** Undefined for a bad value. `current` is the value so far, for kinds in which a line changes only a part. */
  parse(words: readonly string[], current: Value): { readonly value: Value } | undefined;
  /** The words for an option that is not a string. Undefined if it is of the wrong type. */
  wordsOf?(option: unknown): readonly string[] | undefined;
  /** As CONFIG GET shows it. */
  format(value: Value): string;
}

/** A kind of one word, for which `read` gives undefined if it is bad. */
export function oneWord<Value>(accepts: string, read: (word: string) => Value | undefined): Kind<Value> {
  return {
    accepts,
    parse(words) {
      const value = words.length === 1 ? read(words[0]) : undefined;
      return value === undefined ? undefined : { value };
    },
    format: String,
  };
}

const numberAsWords = (option: unknown): string[] | undefined =>
  typeof option === "number" ? [String(option)] : undefined;

const booleanAsWords = (option: unknown): string[] | undefined =>
  typeof option === "boolean" ? [option ? "yes" : "no"] : undefined;

const inRange = (value: number | undefined, min: number, max: number): number | undefined =>
  value !== undefined && value >= min && value <= max ? value : undefined;

export const parseInteger = (word: string): number | undefined =>
  /^-?\d+$/.test(word) && Number.isSafeInteger(Number(word)) ? Number(word) : undefined;

/** As in Redis, `k`, `m` and `g` are powers of 1000, and `kb`, `mb` and `gb` of 1024. */
export function parseBytes(word: string): number | undefined {
  const match = /^(\d+)([kmg]?)(b?)$/.exec(word.toLowerCase());
  if (match === null) return undefined;
  const [, digits, prefix, suffix] = match;
  const bytes = Number(digits) * (suffix === "b" ? 1024 : 1000) ** ["", "k", "m", "g"].indexOf(prefix);
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

export const yesOrNo: Kind<boolean> = {
  ...oneWord("yes or no (true or false as an option)", (word) =>
    /^(?:yes|no)$/i.test(word) ? word.toLowerCase() === "yes" : undefined,
  ),
  refusal: () => "argument must be 'yes' or 'no'",
  wordsOf: booleanAsWords,
  format: (value) => (value ? "yes" : "no"),
};

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Kind<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `${min} to ${max}`;
  return {
    ...oneWord(`a whole number, ${range}`, (word) => inRange(parseInteger(word), min, max)),
    refusal: (text) =>
      parseInteger(text) === undefined
        ? "argument couldn't be parsed into an integer"
        : `argument must be between ${min} and ${max} inclusive`,
    wordsOf: numberAsWords,
  };
}

export function bytes(minBytes = 0, maxBytes = Number.MAX_SAFE_INTEGER): Kind<number> {
  const most = maxBytes === Number.MAX_SAFE_INTEGER ? "" : `, at most ${maxBytes}`;
  const accepts = `a whole number of bytes${minBytes > 0 ? `, ${minBytes} or more` : ""}${most}, or one with a unit: 100mb (b, k, kb, m, mb, g, gb)`;
  return {
    ...oneWord(accepts, (word) => inRange(parseBytes(word), minBytes, maxBytes)),
    refusal: (text) => (parseBytes(text) === undefined ? "argument must be a memory value" : `it takes ${accepts}`),
    wordsOf: numberAsWords,
  };
}

export const share: Kind<number> = {
  ...oneWord("a share from 0 to 1, such as 0.1", (word) =>
    /^(?:\d+\.?\d*|\.\d+)(?:e-\d+)?$/.test(word) ? inRange(Number(word), 0, 1) : undefined,
  ),
  wordsOf: numberAsWords,
};

export function oneOf<const Choice extends string>(...choices: readonly Choice[]): Kind<Choice> {
  return {
    ...oneWord(`one of ${choices.join(", ")}`, (word) => choices.find((choice) => choice === word.toLowerCase())),
    refusal: () => `argument(s) must be one of the following: ${choices.join(", ")}`,
    wordsOf: booleanAsWords,
  };
}

/** Lets `noneWord` stand for no value. */
export function optional<Value>(kind: Kind<Value>, noneWord = ""): Kind<Value | undefined> {
  return {
    ...kind,
    parse: (words, current) =>
      words.length === 1 && words[0] === noneWord ? { value: undefined } : kind.parse(words, current as Value),
    format: (value) => (value === undefined ? noneWord : kind.format(value)),
  };
}

export const text: Kind<string> = oneWord("one string, in quotes if it has spaces", (word) => word);

export const path: Kind<string> = oneWord("one path, in quotes if it has spaces", (word) =>
  word === "" || word.includes("\0") ? undefined : expandHome(word),
);

export const fileName: Kind<string> = oneWord("a file name, not a path", (word) =>
  /^\.{0,2}$|[/\\\0]/.test(word) ? undefined : word,
);

export const permissions: Kind<number> = {
  ...oneWord("octal permissions, such as 660 (0o660 as an option)", (word) =>
    /^0*[0-7]{1,3}$/.test(word) ? Number.parseInt(word, 8) : undefined,
  ),
  wordsOf: (option) => (typeof option === "number" ? [option.toString(8)] : undefined),
  format: (value) => value.toString(8),
};
