/** Cuts Lua 5.1 source into tokens, and refuses what Lua's own lexer refuses, in its words. */
import type { ByteString } from "../../../base/bytes.js";
import { meter } from "./meter.js";
import { toNumber } from "./numbers.js";
import { LuaError } from "./values.js";

const KEYWORDS = new Set(
  "and break do else elseif end false for function if in local nil not or repeat return then true until while".split(
    " ",
  ),
);
const ESCAPES = new Map(Object.entries({ a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" }));
const LINE_END = /\r\n?|\n\r?/g;
/** Reading and compiling a token takes about as long as this many instructions. */
const STEPS_PER_TOKEN = 20;

export class Tokens {
  /** A keyword or an operator as it is written, or else <name>, <string>, <number> or <eof>. */
  kind = "";
  /** The name, the string's contents, or the number's digits. */
  text: ByteString = "";
  /** Where this token ends, and where the one before it ended. */
  line = 1;
  lastLine = 1;
  private opening = "";
  private at = 0;

  constructor(
    private readonly source: ByteString,
    readonly chunkName: string,
  ) {
    this.advance();
  }

  /** With null it names no token. */
  problem(text: string, near: string | null = this.shown): LuaError {
    const place = near === null ? "" : ` near '${near.replace(/\0.*/s, "")}'`;
    return new LuaError(`${this.chunkName}:${this.line}: ${text}${place}`);
  }

  /** The kind of the token after this one. */
  peek(): string {
    const { kind, text, line, lastLine, opening, at } = this;
    this.advance();
    const next = this.kind;
    Object.assign(this, { kind, text, line, lastLine, opening, at });
    return next;
  }

  /** Passes the token if it is of this kind. */
  skip(kind: string): boolean {
    const isThere = this.kind === kind;
    if (isThere) this.advance();
    return isThere;
  }

  /** Passes a token that must be there, and returns its text. */
  expect(kind: string): ByteString {
    const { text } = this;
    if (!this.skip(kind)) throw this.problem(`'${kind}' expected`);
    return text;
  }

  expectClosing(kind: string, opener: string, openedAtLine: number): void {
    if (this.kind === kind || this.line === openedAtLine) this.expect(kind);
    else throw this.problem(`'${kind}' expected (to close '${opener}' at line ${openedAtLine})`);
  }

  advance(): void {
    this.lastLine = this.line;
    for (this.passSpace(); this.take(/--/y) !== undefined; this.passSpace()) {
      if (this.longString("comment") === undefined) this.take(/[^\r\n]*/y);
    }
    [this.kind, this.text] = this.read();
  }

  private get shown(): string {
    const { kind, text, opening } = this;
    if (kind === "<string>") return opening + text + opening.replaceAll("[", "]");
    if (kind < " " || kind === "\x7f") return `char(${kind.charCodeAt(0)})`;
    return text === "" ? kind : text;
  }

  private passSpace(): void {
    meter.spend(STEPS_PER_TOKEN);
    for (this.take(/[ \t\v\f]*/y); this.take(/\r\n?|\n\r?/y) !== undefined; this.take(/[ \t\v\f]*/y)) {
      meter.spend(1);
      this.line++;
    }
  }

  private read(): [kind: string, text: ByteString] {
    if (this.at === this.source.length) return ["<eof>", ""];
    const word = this.take(/[A-Za-z_]\w*/y);
    if (word !== undefined) return [KEYWORDS.has(word) ? word : "<name>", word];
    const number = this.take(/\.?\d[\d.]*(?:[Ee][+-]?)?\w*/y);
    if (number !== undefined && toNumber(number) === undefined) throw this.problem("malformed number", number);
    if (number !== undefined) return ["<number>", number];
    const string = this.longString("string") ?? this.quotedString();
    if (string !== undefined) return ["<string>", string];
    const operator = this.take(/\.{1,3}|[=~<>]=|\[=+|./sy) as string;
    if (operator.startsWith("[=")) throw this.problem("invalid long string delimiter", operator);
    return [operator, ""];
  }

  private take(pattern: RegExp): string | undefined {
    const start = this.at;
    pattern.lastIndex = start;
    if (!pattern.test(this.source)) return undefined;
    this.at = pattern.lastIndex;
    return this.source.slice(start, this.at);
  }

  private longString(what: string): ByteString | undefined {
    const opening = this.take(/\[=*\[/y);
    if (opening === undefined) return undefined;
    const end = this.source.indexOf(opening.replaceAll("[", "]"), this.at);
    const written = this.source.slice(this.at, end < 0 ? undefined : end);
    meter.reserve(written.length * 16);
    const lines = written.split(LINE_END);
    this.line += lines.length - 1;
    if (end < 0) throw this.problem(`unfinished long ${what}`, "<eof>");
    this.at = end + opening.length;
    this.opening = opening;
    return lines.join("\n").replace(/^\n/, "");
  }

  private quotedString(): ByteString | undefined {
    const quote = this.take(/["']/y);
    if (quote === undefined) return undefined;
    this.opening = quote;
    for (let text = ""; ; ) {
      meter.spend(2);
      const piece = this.take(/[^"'\\\r\n]+|["']|\\(?:\d{1,3}|\r\n?|\n\r?|.|$)/sy);
      if (piece === undefined)
        throw this.problem("unfinished string", this.at === this.source.length ? "<eof>" : quote + text);
      if (piece === quote) return text;
      text += piece[0] === "\\" ? this.unescaped(piece.slice(1), text) : piece;
    }
  }

  private unescaped(sequence: string, textSoFar: ByteString): ByteString {
    if (/^[\r\n]/.test(sequence)) {
      this.line++;
      return "\n";
    }
    if (!/^\d/.test(sequence)) return ESCAPES.get(sequence) ?? sequence;
    if (Number(sequence) > 255) throw this.problem("escape sequence too large", this.opening + textSoFar);
    return String.fromCharCode(Number(sequence));
  }
}
