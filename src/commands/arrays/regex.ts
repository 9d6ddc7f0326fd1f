/**
 * POSIX extended regular expressions over bytes, for ARGREP.
 *
 * JavaScript's RegExp backtracks, so one pattern from a client could hold up the host for years. This one follows all
 * the ways through a pattern at once (Thompson, 1968): a search costs at most the text's length times the pattern's.
 * RegExp only ever judges a single byte, or a single place.
 *
 * re2js is as safe, but it cannot express the word edges \< and \>, and it reads [\d], {,2} and a lone ) otherwise
 * than Redis does.
 */
import type { ByteString } from "../../base/bytes.js";
import { refusal } from "../arguments.js";

const MAX_PATTERN_BYTES = 2048;
const MAX_REPEAT_COUNT = 255;
const MAX_STATES = 20_000;

interface State {
  /** Sticky. It takes one byte or, for an anchor, none. A state without one is a fork, or the end. */
  readonly test?: RegExp;
  readonly next: State[];
  visitedAt: number;
}

/** Makes the states for a part of the pattern, in front of `next`. */
type Part = (next: State) => State;

const ESCAPES = new Map([
  ..."dDwWsSbBtnrf".split("").map((letter): [string, string] => [letter, `\\${letter}`]),
  ["<", "\\b(?=\\w)"],
  [">", "\\b(?!\\w)"],
]);
const NAMED_CLASSES = new Map(
  Object.entries({
    alpha: "A-Za-z",
    digit: "0-9",
    alnum: "0-9A-Za-z",
    upper: "A-Z",
    lower: "a-z",
    space: "\\t-\\r ",
    blank: "\\t ",
    punct: "!-/:-@[-`{-~",
    print: " -~",
    graph: "!-~",
    cntrl: "\\0-\\x1f\\x7f",
    xdigit: "0-9A-Fa-f",
  }),
);

const invalid = (problem: string): Error => refusal(`invalid regular expression: ${problem}`);
/** RegExp gives bytes above 127 the cases of Latin-1. So in patterns and texts they move to characters that have none. */
const caseless = (text: ByteString): string =>
  text.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xe000 + byte.charCodeAt(0)));
const literal = (byte: string): string => `\\u${caseless(byte).charCodeAt(0).toString(16).padStart(4, "0")}`;
const withoutQuotes = (pattern: ByteString): ByteString =>
  pattern.replace(/\\Q(.*?)(?:\\E|$)|\\./gs, (all, quoted?: string) => quoted?.replace(/[^\w<>]/g, "\\$&") ?? all);

class Compiler {
  private at = 0;
  private stateCount = 0;

  constructor(
    private readonly pattern: ByteString,
    private readonly flags: string,
  ) {}

  state(next: State[], test?: RegExp): State {
    if (++this.stateCount > MAX_STATES) throw invalid("Out of memory");
    return { test, next, visitedAt: -1 };
  }

  alternatives(isInGroup: boolean): Part {
    const branches: Part[][] = [[]];
    while (!(isInGroup && this.take(/\)/y))) {
      if (this.at < this.pattern.length) {
        if (this.take(/\|/y)) branches.push([]);
        else branches[branches.length - 1].push(this.repeated(this.atom()));
      } else if (isInGroup) throw invalid("Missing ')'");
      else break;
    }
    return (next) => this.state(branches.map((parts) => parts.reduceRight((rest, part) => part(rest), next)));
  }

  private take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.at;
    const match = token.exec(this.pattern);
    if (match !== null) this.at = token.lastIndex;
    return match;
  }

  private repeated(part: Part): Part {
    const match = this.take(/(?:([*+?])|\{(\d*)(,?)(\d*)\})\??/y);
    if (match === null) return part;
    if (this.take(/[*+]/y)) throw invalid("Invalid use of repetition operators");
    const [, mark, least, comma, most] = match;
    const min = mark === undefined ? Number(least) : Number(mark === "+");
    const isEndless = mark === undefined ? comma !== "" && most === "" : mark !== "?";
    const max = isEndless ? min : mark === "?" ? 1 : Number(most || least);
    if (min > max || max > MAX_REPEAT_COUNT) throw invalid("Invalid contents of {}");
    return this.repeated((next) => {
      let first = this.state([next]);
      if (isEndless) first.next.push(part(first));
      for (let count = max; count > 0; count--) first = count > min ? this.state([part(first), next]) : part(first);
      return first;
    });
  }

  private atom(): Part {
    if (this.take(/\((?:\?:)?/y)) return this.alternatives(true);
    const test = new RegExp(this.singleByteOrAnchor(), this.flags);
    return (next) => this.state([next], test);
  }

  private singleByteOrAnchor(): string {
    const byte = this.pattern[this.at++];
    if (byte === "[") return this.bracket();
    if ("*+?{".includes(byte)) throw invalid("Invalid use of repetition operators");
    if (byte !== "\\") return "^$.".includes(byte) ? byte : literal(byte);
    const [escaped] = this.take(/x[\da-fA-F]{2}|./sy) ?? [];
    if (escaped === undefined) throw invalid("Trailing backslash");
    if (/^\d$/.test(escaped)) throw refusal("regular expression backreferences are not supported");
    if (escaped.length > 1) return literal(String.fromCharCode(Number.parseInt(escaped.slice(1), 16)));
    return ESCAPES.get(escaped) ?? literal(escaped);
  }

  private bracket(): string {
    let source = this.take(/\^/y) ? "[^" : "[";
    do {
      const match = this.take(/\[:(\w*):\]|(.)(?:-([^\]]))?/sy);
      if (match === null) throw invalid("Missing ']'");
      const [, name, first, last = first] = match;
      if (first > last) throw invalid("Invalid character range");
      const members = name === undefined ? `${literal(first)}-${literal(last)}` : NAMED_CLASSES.get(name);
      if (members === undefined) throw invalid("Unknown character class name");
      source += members;
    } while (!this.take(/\]/y));
    return `${source}]`;
  }
}

/** Gives a function that tells whether the pattern is found anywhere in a text. */
export function compileRegex(pattern: ByteString, ignoresCase: boolean): (text: ByteString) => boolean {
  if (pattern === "") throw refusal("regular expression is empty");
  if (pattern.length > MAX_PATTERN_BYTES) {
    throw refusal(`regular expression is too long, maximum is ${MAX_PATTERN_BYTES} bytes`);
  }
  const rest = pattern.replace(/^\(\?i\)/, "");
  const compiler = new Compiler(withoutQuotes(rest), ignoresCase || rest !== pattern ? "siy" : "sy");
  const end = compiler.state([]);
  const start = compiler.alternatives(false)(end);
  let step = 0;
  return (bytes) => {
    const text = caseless(bytes);
    let here: State[] = [];
    for (let at = 0; at <= text.length; at++) {
      const afterByte: State[] = [];
      step++;
      for (let state: State | undefined = start; state !== undefined; state = here.pop()) {
        if (state === end) return true;
        if (state.visitedAt === step) continue;
        state.visitedAt = step;
        const { test, next } = state;
        if (test !== undefined) test.lastIndex = at;
        if (test?.test(text) ?? true) ((test?.lastIndex ?? at) === at ? here : afterByte).push(...next);
      }
      here = afterByte;
    }
    return false;
  };
}
