/**
 * Parses a line of JSON, and keeps what JSON.parse would lose without a word: a name that an object has twice, the
 * order of names that are digits, and how a number was spelt. The lossless-json package keeps only the last of these:
 * it would reorder a stream entry's fields.
 */

/** Far deeper than any key's line, and far shallower than the stack. */
const MAX_DEPTH = 32;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const PLAIN_STRING = /"[ !#-[\]-\uffff]*"/y;
const WORDS = [true, false, null];

export class JsonObject {
  constructor(readonly pairs: readonly (readonly [name: string, value: unknown])[]) {}

  toJSON(): object {
    return Object.fromEntries(this.pairs);
  }
}

/** A number that would print otherwise than it was written, such as 1.0 or 1e3. */
export class SpeltNumber {
  constructor(readonly text: string) {}

  toJSON(): number {
    return Number(this.text);
  }
}

/** Throws a SyntaxError that names the column. */
export function parseJson(text: string): unknown {
  const parser = new JsonParser(text);
  const value = parser.value(0);
  if (parser.peek() !== undefined) throw parser.unexpected();
  return value;
}

class JsonParser {
  private at = 0;

  constructor(private readonly text: string) {}

  value(depth: number): unknown {
    const first = this.peek();
    if (first === '"') return this.string();
    if (first !== "[" && first !== "{") return this.scalar();
    if (depth === MAX_DEPTH) throw new SyntaxError(`nested more than ${MAX_DEPTH} deep at column ${this.at + 1}`);
    if (first === "[") return this.items("]", () => this.value(depth + 1));
    return new JsonObject(this.items("}", () => this.pair(depth + 1)));
  }

  /** The next character that is not blank. */
  peek(): string | undefined {
    while (this.text[this.at] === " " || this.text[this.at] === "\t") this.at++;
    return this.text[this.at];
  }

  unexpected(): SyntaxError {
    const char = this.text[this.at];
    return new SyntaxError(char === undefined ? "it ends early" : `unexpected ${char} at column ${this.at + 1}`);
  }

  private takes(char: string): boolean {
    if (this.peek() !== char) return false;
    this.at++;
    return true;
  }

  private items<Item>(closer: string, readItem: () => Item): Item[] {
    const items: Item[] = [];
    this.at++;
    if (this.takes(closer)) return items;
    do items.push(readItem());
    while (this.takes(","));
    if (!this.takes(closer)) throw this.unexpected();
    return items;
  }

  private pair(depth: number): [string, unknown] {
    if (this.peek() !== '"') throw this.unexpected();
    const name = this.string();
    if (!this.takes(":")) throw this.unexpected();
    return [name, this.value(depth)];
  }

  private string(): string {
    const { text, at: start } = this;
    if (this.matches(PLAIN_STRING)) return text.slice(start + 1, this.at - 1);
    for (this.at++; text[this.at] !== '"'; this.at += text[this.at] === "\\" ? 2 : 1) {
      if (this.at >= text.length) throw this.unexpected();
    }
    try {
      return JSON.parse(text.slice(start, ++this.at));
    } catch {
      throw new SyntaxError(`the string at column ${start + 1} has a bad escape or a control character`);
    }
  }

  private scalar(): unknown {
    const { text, at: start } = this;
    if (this.matches(NUMBER)) {
      const spelling = text.slice(start, this.at);
      return String(Number(spelling)) === spelling ? Number(spelling) : new SpeltNumber(spelling);
    }
    const word = WORDS.find((each) => text.startsWith(String(each), start));
    if (word === undefined) throw this.unexpected();
    this.at += String(word).length;
    return word;
  }

  private matches(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }
}
