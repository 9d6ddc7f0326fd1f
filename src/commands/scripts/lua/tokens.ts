/** Cuts Lua 5.1 source into tokens, and refuses what Lua's own lexer refuses. */
import type { ByteString } from "../../../base/bytes.js";

/** Something that would, or might, keep Redis from loading a library. */
export class LuaProblem extends Error {
  constructor(
    readonly line: number,
    problem: string,
  ) {
    super(problem);
  }
}

export const problemAt = (source: ByteString, offset: number, text: string): LuaProblem =>
  new LuaProblem(source.slice(0, offset).split("\n").length, text);

const KEYWORDS = new Set(
  "and break do else elseif end false for function if in local nil not or repeat return then true until while".split(
    " ",
  ),
);
const ESCAPES = new Map(Object.entries({ a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" }));
const NUMBER = /^(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|0x[\da-f]+)$/i;

export class Tokens {
  /** A keyword or an operator as it is written, or else <name>, <string>, <number> or <eof>. */
  kind = "";
  /** The name, the string's contents, or the number's digits. */
  text: ByteString = "";
  /** Whether a line ended between the last token and this one. */
  startsLine = false;
  /** The token's offset in the source. */
  start = 0;
  private at = 0;

  constructor(private readonly source: ByteString) {
    this.advance();
  }

  problem(text: string): LuaProblem {
    return problemAt(this.source, this.start, text);
  }

  /** The kind of the token after this one. */
  peek(): string {
    const { kind, text, startsLine, at, start } = this;
    this.advance();
    const next = this.kind;
    Object.assign(this, { kind, text, startsLine, at, start });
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
    if (!this.skip(kind)) throw this.problem(`'${kind}' expected near '${this.kind}'`);
    return text;
  }

  advance(): void {
    const previousEnd = this.at;
    for (this.take(/[ \t-\r]*/y); this.take(/--/y) !== undefined; this.take(/[ \t-\r]*/y)) {
      if (this.longString() === undefined) this.take(/[^\r\n]*/y);
    }
    this.start = this.at;
    this.startsLine = /[\r\n]/.test(this.source.slice(previousEnd, this.at));
    [this.kind, this.text] = this.read();
  }

  private read(): [kind: string, text: ByteString] {
    if (this.at === this.source.length) return ["<eof>", ""];
    const word = this.take(/[A-Za-z_]\w*/y);
    if (word !== undefined) return [KEYWORDS.has(word) ? word : "<name>", word];
    const number = this.take(/\.?\d[\d.]*(?:[Ee][+-]?)?\w*/y);
    if (number !== undefined && !NUMBER.test(number)) throw this.problem("malformed number");
    if (number !== undefined) return ["<number>", number];
    const string = this.longString() ?? this.quotedString();
    if (string !== undefined) return ["<string>", string];
    const operator = this.take(/\.{1,3}|[=~<>]=|\[(?!=)|[-+*/%^#<>=(){}\];:,]/y);
    if (operator === undefined) throw this.problem("unexpected symbol");
    return [operator, ""];
  }

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const text = pattern.exec(this.source)?.[0];
    this.at += text?.length ?? 0;
    return text;
  }

  private longString(): ByteString | undefined {
    const opening = this.take(/\[=*\[/y);
    if (opening === undefined) return undefined;
    const end = this.source.indexOf(opening.replaceAll("[", "]"), this.at);
    if (end < 0) throw this.problem("unfinished long string or comment");
    const text = this.source.slice(this.at, end);
    this.at = end + opening.length;
    return text.replace(/\r\n?|\n\r?/g, "\n").replace(/^\n/, "");
  }

  private quotedString(): ByteString | undefined {
    const quote = this.take(/["']/y);
    if (quote === undefined) return undefined;
    for (let text = ""; ; ) {
      const piece = this.take(/[^"'\\\r\n]+|["']|\\(?:\d{1,3}|\r\n?|\n\r?|.)/sy);
      if (piece === undefined) throw this.problem("unfinished string");
      if (piece === quote) return text;
      text += piece[0] === "\\" ? this.unescaped(piece.slice(1)) : piece;
    }
  }

  private unescaped(sequence: string): ByteString {
    if (/^[\r\n]/.test(sequence)) return "\n";
    if (!/^\d/.test(sequence)) return ESCAPES.get(sequence) ?? sequence;
    if (Number(sequence) > 255) throw this.problem("escape sequence too large");
    return String.fromCharCode(Number(sequence));
  }
}
