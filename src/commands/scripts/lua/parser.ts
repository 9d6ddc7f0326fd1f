/** Parses a library as Lua 5.1's compiler does, within that compiler's limits. */
import type { ByteString } from "../../../base/bytes.js";
import type {
  Block,
  Branch,
  Call,
  Expression,
  ForLoop,
  FunctionBody,
  Local,
  Statement,
  TableItem,
  Variable,
} from "./syntax.js";
import { Tokens } from "./tokens.js";
import type { LuaValue } from "./values.js";

const MAX_LOCALS = 200;
const MAX_UPVALUES = 60;
// These three are estimates, on the safe side of the compiler's limits on registers, nesting and jumps.
const MAX_REGISTERS = 240;
const MAX_DEPTH = 150;
const MAX_PARTS_PER_FUNCTION = 30_000;
/** A table's constructor holds this many items in registers. */
const ITEMS_PER_BATCH = 50;
const LOOP_LOCALS = ["(state 1)", "(state 2)", "(state 3)"].map((name) => ({ name }));

/** Weakest first. */
const OPERATORS = [["or"], ["and"], ["<", ">", "<=", ">=", "~=", "=="], [".."], ["+", "-"], ["*", "/", "%"], [], ["^"]];
const UNARY_STRENGTH = 6;
const CONSTANTS = new Map(Object.entries({ nil: undefined, true: true, false: false }));
const BLOCK_ENDS = ["end", "else", "elseif", "until", "<eof>"];

class FunctionScope {
  readonly locals: Local[] = [];
  readonly upvalues = new Set<Local>();
  takesVarargs = false;
  loopDepth = 0;
  heldRegisters = 0;
  partCount = 0;

  constructor(readonly outer: FunctionScope | undefined) {}
}

const constant = (value: LuaValue): Expression => ({ kind: "constant", value });

const isVariable = (expression: Expression): expression is Variable =>
  expression.kind === "local" || expression.kind === "global" || expression.kind === "field";

class Parser {
  private scope = new FunctionScope(undefined);
  private depth = 0;

  constructor(private readonly tokens: Tokens) {}

  library(): Block {
    const body = this.block();
    this.tokens.expect("<eof>");
    return body;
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

  private declare(locals: readonly Local[]): void {
    this.check(this.scope.locals.length + locals.length <= MAX_LOCALS, "local variables");
    this.scope.locals.push(...locals);
  }

  private newLocal(): Local {
    return { name: this.tokens.expect("<name>") };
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
  private block(locals: readonly Local[] = [], ending?: () => void): Block {
    const { tokens, scope } = this;
    const localCount = scope.locals.length;
    const block: Block[number][] = [];
    this.declare(locals);
    for (let isLast = false; !isLast && !BLOCK_ENDS.includes(tokens.kind); tokens.skip(";")) {
      isLast = tokens.kind === "return" || tokens.kind === "break";
      block.push({ at: tokens.start, statement: this.nested(0, () => this.statement()) });
    }
    ending?.();
    scope.locals.length = localCount;
    return block;
  }

  private blockAndEnd(locals?: readonly Local[]): Block {
    return this.block(locals, () => this.tokens.expect("end"));
  }

  private statement(): Statement {
    const { tokens } = this;
    if (tokens.skip("local")) return this.localDefinition();
    if (tokens.skip("function")) return this.functionDefinition();
    if (tokens.skip("do")) return { kind: "do", body: this.blockAndEnd() };
    if (tokens.skip("return")) {
      const isBare = tokens.kind === ";" || BLOCK_ENDS.includes(tokens.kind);
      return { kind: "return", values: isBare ? [] : this.expressions() };
    }
    if (tokens.skip("break")) {
      if (this.scope.loopDepth === 0) throw tokens.problem("no loop to break");
      return { kind: "break" };
    }
    if (tokens.kind === "if") return this.condition();
    if (!["while", "repeat", "for"].includes(tokens.kind)) return this.callOrAssignment();
    this.scope.loopDepth++;
    const loop = tokens.skip("for") ? this.forLoop() : this.conditionalLoop();
    this.scope.loopDepth--;
    return loop;
  }

  private localDefinition(): Statement {
    const { tokens } = this;
    if (tokens.skip("function")) {
      const local = this.newLocal();
      this.declare([local]);
      return { kind: "local function", local, value: this.functionBody([]) };
    }
    const locals = this.list(() => this.newLocal());
    const values = tokens.skip("=") ? this.expressions() : [];
    this.declare(locals);
    return { kind: "declare", locals, values };
  }

  private functionDefinition(): Statement {
    const { tokens } = this;
    let target = this.variable();
    while (tokens.skip(".")) target = this.namedField(target);
    const isMethod = tokens.skip(":");
    if (isMethod) target = this.namedField(target);
    return { kind: "assign", targets: [target], values: [this.functionBody(isMethod ? [{ name: "self" }] : [])] };
  }

  private functionBody(parameters: Local[]): FunctionBody {
    const { tokens, scope: outer } = this;
    const scope = new FunctionScope(outer);
    this.scope = scope;
    tokens.expect("(");
    if (tokens.kind !== ")") {
      do {
        scope.takesVarargs = tokens.skip("...");
        if (!scope.takesVarargs) parameters.push(this.newLocal());
      } while (!scope.takesVarargs && tokens.skip(","));
    }
    tokens.expect(")");
    const body = this.blockAndEnd(scope.takesVarargs ? [...parameters, { name: "arg" }] : parameters);
    // Making the function takes an instruction for each upvalue.
    outer.partCount += scope.upvalues.size;
    this.scope = outer;
    return { kind: "function", parameters, upvalues: scope.upvalues, body };
  }

  private condition(): Statement {
    const { tokens } = this;
    const branches: Branch[] = [];
    do {
      tokens.advance();
      const condition = this.expression();
      tokens.expect("then");
      branches.push({ condition, body: this.block() });
    } while (tokens.kind === "elseif");
    if (tokens.skip("else")) branches.push({ condition: constant(true), body: this.block() });
    tokens.expect("end");
    return { kind: "if", branches };
  }

  private conditionalLoop(): Statement {
    const { tokens } = this;
    if (tokens.skip("while")) {
      const condition = this.expression();
      tokens.expect("do");
      return { kind: "while", condition, body: this.blockAndEnd() };
    }
    tokens.expect("repeat");
    let condition = constant(true);
    const body = this.block([], () => {
      tokens.expect("until");
      condition = this.expression();
    });
    return { kind: "repeat", condition, body };
  }

  private forLoop(): ForLoop {
    const { tokens } = this;
    const locals = this.list(() => this.newLocal());
    const isNumeric = locals.length === 1 && tokens.skip("=");
    if (!isNumeric) tokens.expect("in");
    const values = this.expressions();
    if (isNumeric && values.length !== 2 && values.length !== 3)
      throw tokens.problem("'for' takes two or three numbers");
    tokens.expect("do");
    const body = this.blockAndEnd([...LOOP_LOCALS, ...locals]);
    return { kind: isNumeric ? "numeric for" : "generic for", locals, values, body };
  }

  private callOrAssignment(): Statement {
    const { tokens } = this;
    const targets = this.list(() => this.reference());
    if (targets.length === 1 && targets[0].kind === "call") return targets[0];
    if (!targets.every(isVariable)) throw tokens.problem(`syntax error near '${tokens.kind}'`);
    this.check(this.depth + targets.length <= MAX_DEPTH, "variables in assignment");
    tokens.expect("=");
    return { kind: "assign", targets, values: this.nested(3 * targets.length, () => this.expressions()) };
  }

  private expressions(): Expression[] {
    return this.list(() => this.expression());
  }

  /** Takes the operators of at least this strength. */
  private expression(minStrength = 0): Expression {
    const { tokens } = this;
    return this.nested(1, () => {
      for (let left = this.operand(); ; ) {
        const operator = tokens.kind;
        const strength = OPERATORS.findIndex((level) => level.includes(operator));
        if (strength < minStrength) return left;
        tokens.advance();
        const right = this.expression(operator === ".." || operator === "^" ? strength : strength + 1);
        left = { kind: "binary", operator, left, right };
      }
    });
  }

  private operand(): Expression {
    const { tokens } = this;
    const { kind, text } = tokens;
    if (kind === "<name>" || kind === "(") return this.reference();
    if (kind === "{") return this.table();
    if (tokens.skip("function")) return this.functionBody([]);
    if (tokens.skip("<string>")) return constant(text);
    if (tokens.skip("<number>")) return constant(Number(text));
    if (CONSTANTS.has(kind) && tokens.skip(kind)) return constant(CONSTANTS.get(kind));
    if (this.scope.takesVarargs && tokens.skip("...")) return { kind: "varargs" };
    if (!["not", "-", "#"].includes(kind)) throw tokens.problem(`unexpected symbol near '${kind}'`);
    tokens.advance();
    return { kind: "unary", operator: kind, operand: this.expression(UNARY_STRENGTH) };
  }

  private table(): Expression {
    const { tokens } = this;
    const items: TableItem[] = [];
    let unkeyedCount = 0;
    const value = (): Expression => this.nested(1 + (unkeyedCount % ITEMS_PER_BATCH), () => this.expression());
    tokens.expect("{");
    while (tokens.kind !== "}") {
      let key: Expression | undefined;
      if (tokens.kind === "[") key = this.bracketed(value);
      else if (tokens.kind === "<name>" && tokens.peek() === "=") key = constant(tokens.expect("<name>"));
      if (key === undefined) unkeyedCount++;
      else tokens.expect("=");
      items.push({ key, value: value() });
      if (!tokens.skip(",") && !tokens.skip(";")) break;
    }
    tokens.expect("}");
    return { kind: "table", items };
  }

  private bracketed(parse: () => Expression): Expression {
    this.tokens.expect("[");
    const inner = parse();
    this.tokens.expect("]");
    return inner;
  }

  private variable(): Variable {
    const name = this.tokens.expect("<name>");
    const local = this.localNamed(name);
    return local === undefined ? { kind: "global", name } : { kind: "local", local };
  }

  private namedField(table: Expression): Variable {
    this.scope.partCount++;
    return { kind: "field", table, key: constant(this.tokens.expect("<name>")) };
  }

  /** An expression that starts with a name or a bracket. */
  private reference(): Expression {
    const { tokens } = this;
    let reference: Expression;
    if (tokens.skip("(")) {
      reference = { kind: "brackets", inner: this.expression() };
      tokens.expect(")");
    } else reference = this.variable();
    for (;;) {
      if (tokens.skip(".")) reference = this.namedField(reference);
      else if (tokens.kind === "[") {
        this.scope.partCount++;
        reference = { kind: "field", table: reference, key: this.bracketed(() => this.expression()) };
      } else if (tokens.skip(":")) reference = this.call(reference, tokens.expect("<name>"));
      else if (["(", "{", "<string>"].includes(tokens.kind)) reference = this.call(reference, undefined);
      else return reference;
    }
  }

  private call(callee: Expression, method: string | undefined): Call {
    return { kind: "call", callee, method, args: this.nested(2, () => this.callArguments()) };
  }

  private callArguments(): Expression[] {
    const { tokens } = this;
    if (tokens.kind === "{" || tokens.kind === "<string>") return [this.operand()];
    if (tokens.startsLine) throw tokens.problem("ambiguous syntax (function call x new statement)");
    tokens.expect("(");
    const args = tokens.kind === ")" ? [] : this.expressions();
    tokens.expect(")");
    return args;
  }
}

/** Throws a LuaProblem. */
export const parseLibrary = (code: ByteString): Block => new Parser(new Tokens(code)).library();
