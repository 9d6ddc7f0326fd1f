/**
 * Finds out what a library registers, and makes sure that Redis can load it, without a Lua to run it.
 *
 * Redis compiles a library and runs its top level, at FUNCTION LOAD and again at each start, which one bad library
 * stops. So all of the text is parsed, within the limits of Lua 5.1's compiler, and the top level is evaluated as it is
 * parsed. That evaluation knows locals, tables, constants and `redis.register_function`, which is all that most
 * libraries use. It doubts everything else: it may refuse a sound library, and never passes a broken one.
 */
import type { ByteString } from "../../../../base/bytes.js";
import { Tokens } from "./tokens.js";
import {
  binary,
  DOUBTFUL,
  fieldOf,
  type LuaTable,
  type LuaValue,
  REDIS,
  REGISTER_FUNCTION,
  SOME_FUNCTION,
  setField,
  unary,
} from "./values.js";

const MAX_LOCALS = 200;
const MAX_UPVALUES = 60;
// These three are estimates, on the safe side of the compiler's limits on registers, nesting and jumps.
const MAX_REGISTERS = 240;
const MAX_DEPTH = 150;
const MAX_PARTS_PER_FUNCTION = 30_000;
/** A table's constructor holds this many items in registers. */
const ITEMS_PER_BATCH = 50;
const LOOP_LOCALS = ["(state 1)", "(state 2)", "(state 3)"];

/** Weakest first. */
const OPERATORS = [["or"], ["and"], ["<", ">", "<=", ">=", "~=", "=="], [".."], ["+", "-"], ["*", "/", "%"], [], ["^"]];
const UNARY_STRENGTH = 6;
const CONSTANTS = new Map(Object.entries({ nil: undefined, true: true, false: false }));
const BLOCK_ENDS = ["end", "else", "elseif", "until", "<eof>"];

interface Local {
  readonly name: string;
  value: LuaValue;
}

class FunctionScope {
  readonly locals: Local[] = [];
  readonly upvalues = new Set<Local>();
  takesVarargs = false;
  loopDepth = 0;
  heldRegisters = 0;
  partCount = 0;

  constructor(readonly outer: FunctionScope | undefined) {}
}

/** An expression that starts with a name or a bracket. It is read only when that turns out to be wanted. */
interface Reference {
  readonly get: () => LuaValue;
  readonly set?: (value: LuaValue) => LuaValue;
  readonly isCall?: boolean;
}

class LibraryReader {
  private scope = new FunctionScope(undefined);
  private depth = 0;

  constructor(
    private readonly tokens: Tokens,
    private readonly register: (args: LuaValue[]) => void,
  ) {}

  read(): void {
    this.block();
    this.tokens.expect("<eof>");
  }

  /** At the top level, does something whose outcome must be known. Inside a function nothing runs yet. */
  private run(operation: () => LuaValue): LuaValue {
    const value = this.scope.outer === undefined ? operation() : undefined;
    if (value !== DOUBTFUL) return value;
    throw this.tokens.problem("only definitions and calls of redis.register_function can be checked outside functions");
  }

  private check(isWithinLimit: boolean, what: string): void {
    if (!isWithinLimit) throw this.tokens.problem(`too many ${what}`);
  }

  /** Parses a part that lies one level deeper, while `registerCount` more values are waiting. */
  private nested<Result>(registerCount: number, parse: () => Result): Result {
    const { scope } = this;
    scope.heldRegisters += registerCount;
    this.check(++this.depth <= MAX_DEPTH, "syntax levels");
    this.check(scope.locals.length + scope.heldRegisters <= MAX_REGISTERS, "values in one expression");
    this.check(++scope.partCount <= MAX_PARTS_PER_FUNCTION, "expressions in one function");
    const result = parse();
    scope.heldRegisters -= registerCount;
    this.depth--;
    return result;
  }

  private declare(names: string[], values: LuaValue[] = []): void {
    this.check(this.scope.locals.length + names.length <= MAX_LOCALS, "local variables");
    this.scope.locals.push(...names.map((name, i) => ({ name, value: values[i] })));
  }

  private localNamed(name: string, scope = this.scope): Local | undefined {
    const own = scope.locals.findLast((each) => each.name === name);
    const outer = own === undefined && scope.outer !== undefined ? this.localNamed(name, scope.outer) : undefined;
    if (outer !== undefined) this.check(scope.upvalues.add(outer).size <= MAX_UPVALUES, "upvalues");
    return own ?? outer;
  }

  private list<Item>(item: () => Item): Item[] {
    const items = [item()];
    while (this.tokens.skip(",")) items.push(this.nested(items.length, item));
    return items;
  }

  /** `ending` is parsed while the block's locals are still there. */
  private block(names: string[] = [], ending?: () => void): void {
    const { tokens, scope } = this;
    const localCount = scope.locals.length;
    this.declare(names);
    for (let isLast = false; !isLast && !BLOCK_ENDS.includes(tokens.kind); tokens.skip(";")) {
      isLast = tokens.kind === "return" || tokens.kind === "break";
      this.nested(0, () => this.statement());
    }
    ending?.();
    scope.locals.length = localCount;
  }

  private blockAndEnd(names?: string[]): void {
    this.block(names, () => this.tokens.expect("end"));
  }

  private statement(): void {
    const { tokens } = this;
    if (tokens.skip("local")) this.localDefinition();
    else if (tokens.skip("function")) this.functionDefinition();
    else if (tokens.skip("do")) this.blockAndEnd();
    else if (tokens.skip("return")) {
      if (this.depth > 1) this.run(() => DOUBTFUL); // Inside `do`, it would skip what follows.
      if (tokens.kind !== ";" && !BLOCK_ENDS.includes(tokens.kind)) this.list(() => this.expression());
    } else if (tokens.skip("break")) {
      if (this.scope.loopDepth === 0) throw tokens.problem("no loop to break");
    } else if (tokens.kind === "if") this.condition();
    else if (["while", "repeat", "for"].includes(tokens.kind)) this.loop();
    else this.callOrAssignment();
  }

  private localDefinition(): void {
    const { tokens } = this;
    if (tokens.skip("function")) {
      this.declare([tokens.expect("<name>")], [SOME_FUNCTION]);
      this.functionBody([]);
      return;
    }
    const names = this.list(() => tokens.expect("<name>"));
    this.declare(names, tokens.skip("=") ? this.list(() => this.expression()) : []);
  }

  private functionDefinition(): void {
    const { tokens } = this;
    let target = this.variable();
    while (tokens.skip(".")) target = this.field(target, tokens.expect("<name>"));
    const isMethod = tokens.skip(":");
    if (isMethod) target = this.field(target, tokens.expect("<name>"));
    this.run(() => target.set?.(SOME_FUNCTION));
    this.functionBody(isMethod ? ["self"] : []);
  }

  private functionBody(parameters: string[]): LuaValue {
    const { tokens, scope: outer } = this;
    this.scope = new FunctionScope(outer);
    tokens.expect("(");
    if (tokens.kind !== ")") {
      do {
        this.scope.takesVarargs = tokens.skip("...");
        parameters.push(this.scope.takesVarargs ? "arg" : tokens.expect("<name>"));
      } while (!this.scope.takesVarargs && tokens.skip(","));
    }
    tokens.expect(")");
    this.blockAndEnd(parameters);
    // Making the function takes an instruction for each upvalue.
    outer.partCount += this.scope.upvalues.size;
    this.scope = outer;
    return SOME_FUNCTION;
  }

  private condition(): void {
    const { tokens } = this;
    this.run(() => DOUBTFUL);
    do {
      tokens.advance();
      this.expression();
      tokens.expect("then");
      this.block();
    } while (tokens.kind === "elseif");
    if (tokens.skip("else")) this.block();
    tokens.expect("end");
  }

  private loop(): void {
    const { tokens, scope } = this;
    const { kind } = tokens;
    this.run(() => DOUBTFUL);
    tokens.advance();
    scope.loopDepth++;
    if (kind === "repeat") {
      this.block([], () => {
        tokens.expect("until");
        this.expression();
      });
    } else {
      if (kind === "while") this.expression();
      const names = kind === "for" ? this.forHead() : [];
      tokens.expect("do");
      this.blockAndEnd(names);
    }
    scope.loopDepth--;
  }

  private forHead(): string[] {
    const { tokens } = this;
    const names = this.list(() => tokens.expect("<name>"));
    const isNumeric = names.length === 1 && tokens.skip("=");
    if (!isNumeric) tokens.expect("in");
    const { length } = this.list(() => this.expression());
    if (isNumeric && length !== 2 && length !== 3) throw tokens.problem("'for' takes two or three numbers");
    return [...LOOP_LOCALS, ...names];
  }

  private callOrAssignment(): void {
    const { tokens } = this;
    const targets = this.list(() => this.reference());
    if (targets.length === 1 && targets[0].isCall) return;
    if (targets.some(({ set }) => set === undefined)) throw tokens.problem(`syntax error near '${tokens.kind}'`);
    this.check(this.depth + targets.length <= MAX_DEPTH, "variables in assignment");
    tokens.expect("=");
    const values = this.nested(3 * targets.length, () => this.list(() => this.expression()));
    // Lua assigns from the right.
    for (let i = targets.length - 1; i >= 0; i--) this.run(() => targets[i].set?.(values[i]));
  }

  /** Takes the operators of at least this strength. */
  private expression(minStrength = 0): LuaValue {
    const { tokens } = this;
    return this.nested(1, () => {
      let value = this.operand();
      for (;;) {
        const { kind } = tokens;
        const strength = OPERATORS.findIndex((level) => level.includes(kind));
        if (strength < minStrength) return value;
        tokens.advance();
        const right = this.expression(kind === ".." || kind === "^" ? strength : strength + 1);
        value = this.run(() => binary(kind, value, right));
      }
    });
  }

  private operand(): LuaValue {
    const { tokens } = this;
    const { kind, text } = tokens;
    if (kind === "<name>" || kind === "(") return this.valueOf(this.reference());
    if (kind === "{") return this.table();
    if (tokens.skip("function")) return this.functionBody([]);
    if (tokens.skip("<string>")) return text;
    if (tokens.skip("<number>")) return Number(text);
    if (CONSTANTS.has(kind) && tokens.skip(kind)) return CONSTANTS.get(kind);
    if (this.scope.takesVarargs && tokens.skip("...")) return undefined;
    if (!["not", "-", "#"].includes(kind)) throw tokens.problem(`unexpected symbol near '${kind}'`);
    tokens.advance();
    const value = this.expression(UNARY_STRENGTH);
    return this.run(() => unary(kind, value));
  }

  private table(): LuaTable {
    const { tokens } = this;
    const table: LuaTable = new Map();
    let itemCount = 0;
    const value = (): LuaValue => this.nested(1 + (itemCount % ITEMS_PER_BATCH), () => this.expression());
    tokens.expect("{");
    while (tokens.kind !== "}") {
      const isKeyed = tokens.kind === "[" || (tokens.kind === "<name>" && tokens.peek() === "=");
      const key = !isKeyed ? ++itemCount : tokens.kind === "[" ? this.bracketed(value) : tokens.expect("<name>");
      if (isKeyed) tokens.expect("=");
      const item = value();
      // Items are stored in batches, so a key that meets one may win or lose.
      this.run(() => (isKeyed && typeof key === "number" && key <= itemCount ? DOUBTFUL : setField(table, key, item)));
      if (!tokens.skip(",") && !tokens.skip(";")) break;
    }
    tokens.expect("}");
    return table;
  }

  private bracketed(parse: () => LuaValue): LuaValue {
    this.tokens.expect("[");
    const value = parse();
    this.tokens.expect("]");
    return value;
  }

  private valueOf({ get }: Reference): LuaValue {
    return this.run(get);
  }

  private variable(): Reference {
    const name = this.tokens.expect("<name>");
    const local = this.localNamed(name);
    if (local === undefined) {
      const refuse = (): never => {
        throw this.tokens.problem(`'${name}' is a global, and outside functions only locals and 'redis' can be used`);
      };
      return { get: () => (name === "redis" ? REDIS : refuse()), set: refuse };
    }
    return { get: () => local.value, set: (value) => Object.assign(local, { value }).value };
  }

  private field(owner: Reference, key: LuaValue): Reference {
    this.scope.partCount++;
    const table = this.valueOf(owner);
    return { get: () => fieldOf(table, key), set: (value) => setField(table, key, value) };
  }

  private reference(): Reference {
    const { tokens } = this;
    let reference: Reference;
    if (tokens.skip("(")) {
      const value = this.expression();
      tokens.expect(")");
      reference = { get: () => value };
    } else reference = this.variable();
    for (;;) {
      if (tokens.skip(".")) reference = this.field(reference, tokens.expect("<name>"));
      else if (tokens.kind === "[")
        reference = this.field(
          reference,
          this.bracketed(() => this.expression()),
        );
      else if (tokens.skip(":")) {
        tokens.expect("<name>");
        reference = this.call(undefined);
      } else if (["(", "{", "<string>"].includes(tokens.kind)) reference = this.call(this.valueOf(reference));
      else return reference;
    }
  }

  private call(callee: LuaValue): Reference {
    this.run(() => (callee === REGISTER_FUNCTION ? undefined : DOUBTFUL));
    const args = this.nested(2, () => this.callArguments());
    this.run(() => void this.register(args));
    // Its result is doubted, since an operand that Lua skips would have been run here.
    return { get: () => DOUBTFUL, isCall: true };
  }

  private callArguments(): LuaValue[] {
    const { tokens } = this;
    if (tokens.kind === "{" || tokens.kind === "<string>") return [this.operand()];
    if (tokens.startsLine) throw tokens.problem("ambiguous syntax (function call x new statement)");
    tokens.expect("(");
    const args = tokens.kind === ")" ? [] : this.list(() => this.expression());
    tokens.expect(")");
    return args;
  }
}

/** Calls `register` with the arguments of each `redis.register_function`. Throws a LuaProblem. */
export function readLibrary(code: ByteString, register: (args: LuaValue[], tokens: Tokens) => void): void {
  const tokens = new Tokens(code);
  new LibraryReader(tokens, (args) => register(args, tokens)).read();
}
