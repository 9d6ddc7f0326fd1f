/** Parses Lua 5.1 into a tree, within the limits of Lua's own compiler, and resolves each name to its declaration. */
import type { ByteString } from "../../../base/bytes.js";
import { toNumber } from "./numbers.js";
import {
  type Block,
  type Branch,
  type Call,
  constant,
  type Expression,
  type ForLoop,
  type FunctionBody,
  type Local,
  type Statement,
  type TableItem,
  type Variable,
} from "./syntax.js";
import { Tokens } from "./tokens.js";

const MAX_LOCALS = 200;
const MAX_UPVALUES = 60;
/** Lua allows 200, less those that its host has used. */
const MAX_DEPTH = 196;
const LOOP_LOCALS = ["(state 1)", "(state 2)", "(state 3)"].map((name) => ({ name }));

/** Weakest first. */
const OPERATORS = [["or"], ["and"], ["<", ">", "<=", ">=", "~=", "=="], [".."], ["+", "-"], ["*", "/", "%"], [], ["^"]];
const STRENGTHS = new Map(OPERATORS.flatMap((level, strength) => level.map((operator) => [operator, strength])));
const UNARY_STRENGTH = 6;
const CONSTANTS = new Map(Object.entries({ nil: undefined, true: true, false: false }));
const BLOCK_ENDS = ["end", "else", "elseif", "until", "<eof>"];

class FunctionScope {
  readonly locals: Local[] = [];
  readonly upvalues: Local[] = [];
  takesVarargs = false;
  usesVarargs = false;
  loopDepth = 0;

  constructor(
    readonly outer: FunctionScope | undefined,
    readonly line: number,
  ) {}
}

const isVariable = (expression: Expression): expression is Variable =>
  ["local", "upvalue", "global", "field"].includes(expression.kind);

class Parser {
  private scope = new FunctionScope(undefined, 0);
  private depth = 0;

  constructor(private readonly tokens: Tokens) {}

  chunk(): FunctionBody {
    this.scope.takesVarargs = true;
    const body = this.block();
    this.tokens.expect("<eof>");
    return { kind: "function", parameters: [], arg: { local: { name: "" }, isFilled: false }, upvalues: [], body };
  }

  private checkLimit(count: number, limit: number, what: string, { line } = this.scope): void {
    if (count <= limit) return;
    const where = line === 0 ? "main function" : `function at line ${line}`;
    throw this.tokens.problem(`${where} has more than ${limit} ${what}`, null);
  }

  private goDeeper(): void {
    if (++this.depth > MAX_DEPTH) throw this.tokens.problem("chunk has too many syntax levels", null);
  }

  private declare(locals: readonly Local[]): void {
    this.checkLimit(this.scope.locals.length + locals.length, MAX_LOCALS, "local variables");
    this.scope.locals.push(...locals);
  }

  private newLocal(): Local {
    return { name: this.tokens.expect("<name>") };
  }

  private localNamed(name: string, scope: FunctionScope): Local | undefined {
    const own = scope.locals.findLast((each) => each.name === name);
    const outer = own === undefined && scope.outer !== undefined ? this.localNamed(name, scope.outer) : undefined;
    if (outer !== undefined && !scope.upvalues.includes(outer)) {
      outer.isCaptured = true;
      this.checkLimit(scope.upvalues.push(outer), MAX_UPVALUES, "upvalues", scope);
    }
    return own ?? outer;
  }

  private list<Item>(item: () => Item): Item[] {
    const items = [item()];
    while (this.tokens.skip(",")) items.push(item());
    return items;
  }

  /** `ending` is parsed while the block's locals are still there. */
  private block(locals: readonly Local[] = [], ending?: () => void): Block {
    const { tokens, scope } = this;
    const localCount = scope.locals.length;
    const block: Statement[] = [];
    this.declare(locals);
    this.goDeeper();
    for (let isLast = false; !isLast && !BLOCK_ENDS.includes(tokens.kind); tokens.skip(";")) {
      isLast = tokens.kind === "return" || tokens.kind === "break";
      block.push(this.statement());
    }
    this.depth--;
    ending?.();
    scope.locals.length = localCount;
    return block;
  }

  private blockAndEnd(opener: string, line: number, locals?: readonly Local[]): Block {
    return this.block(locals, () => this.tokens.expectClosing("end", opener, line));
  }

  private statement(): Statement {
    const { tokens } = this;
    const { line } = tokens;
    if (tokens.skip("local")) return this.localDefinition();
    if (tokens.skip("function")) return this.functionDefinition(line);
    if (tokens.skip("do")) return { kind: "do", body: this.blockAndEnd("do", line) };
    if (tokens.skip("return")) {
      const isBare = tokens.kind === ";" || BLOCK_ENDS.includes(tokens.kind);
      return { kind: "return", values: isBare ? [] : this.expressions() };
    }
    if (tokens.skip("break")) {
      if (this.scope.loopDepth === 0) throw tokens.problem("no loop to break");
      return { kind: "break" };
    }
    if (tokens.kind === "if") return this.condition(line);
    if (!["while", "repeat", "for"].includes(tokens.kind)) return this.callOrAssignment();
    this.scope.loopDepth++;
    const loop = tokens.skip("for") ? this.forLoop(line) : this.conditionalLoop(line);
    this.scope.loopDepth--;
    return loop;
  }

  private localDefinition(): Statement {
    const { tokens } = this;
    if (tokens.skip("function")) {
      const local = this.newLocal();
      this.declare([local]);
      return { kind: "local function", local, value: this.functionBody([], tokens.line) };
    }
    const locals = this.list(() => this.newLocal());
    const values = tokens.skip("=") ? this.expressions() : [];
    this.declare(locals);
    return { kind: "declare", locals, values };
  }

  private functionDefinition(line: number): Statement {
    const { tokens } = this;
    let target = this.variable();
    while (tokens.skip(".")) target = this.namedField(target);
    const isMethod = tokens.skip(":");
    if (isMethod) target = this.namedField(target);
    const value = this.functionBody(isMethod ? [{ name: "self" }] : [], line);
    return { kind: "assign", targets: [target], values: [value], line };
  }

  private functionBody(parameters: Local[], line: number): FunctionBody {
    const { tokens, scope: outer } = this;
    const scope = new FunctionScope(outer, line);
    this.scope = scope;
    tokens.expect("(");
    if (tokens.kind !== ")") {
      do {
        scope.takesVarargs = tokens.skip("...");
        if (scope.takesVarargs) break;
        if (tokens.kind !== "<name>") throw tokens.problem("<name> or '...' expected");
        parameters.push(this.newLocal());
      } while (tokens.skip(","));
    }
    tokens.expect(")");
    const local = { name: "arg" };
    const body = this.blockAndEnd("function", line, scope.takesVarargs ? [...parameters, local] : parameters);
    this.scope = outer;
    const arg = scope.takesVarargs ? { local, isFilled: !scope.usesVarargs } : undefined;
    return { kind: "function", parameters, arg, upvalues: scope.upvalues, body };
  }

  private condition(line: number): Statement {
    const { tokens } = this;
    const branches: Branch[] = [];
    do {
      tokens.advance();
      const condition = this.expression();
      tokens.expect("then");
      branches.push({ condition, body: this.block() });
    } while (tokens.kind === "elseif");
    const otherwise = tokens.skip("else") ? this.block() : [];
    tokens.expectClosing("end", "if", line);
    return { kind: "if", branches, otherwise };
  }

  private conditionalLoop(line: number): Statement {
    const { tokens } = this;
    if (tokens.skip("while")) {
      const condition = this.expression();
      tokens.expect("do");
      return { kind: "while", condition, body: this.blockAndEnd("while", line) };
    }
    tokens.expect("repeat");
    let condition: Expression = constant(true);
    const body = this.block([], () => {
      tokens.expectClosing("until", "repeat", line);
      condition = this.expression();
    });
    return { kind: "repeat", condition, body };
  }

  private forLoop(line: number): ForLoop {
    const { tokens } = this;
    const locals = this.list(() => this.newLocal());
    const isNumeric = locals.length === 1 && tokens.skip("=");
    let values: Expression[];
    if (isNumeric) {
      values = [this.expression()];
      tokens.expect(",");
      values.push(this.expression(), tokens.skip(",") ? this.expression() : constant(1));
    } else {
      if (locals.length === 1 && tokens.kind !== "in") throw tokens.problem("'=' or 'in' expected");
      tokens.expect("in");
      values = this.expressions();
    }
    tokens.expect("do");
    const body = this.blockAndEnd("for", line, [...LOOP_LOCALS, ...locals]);
    return { kind: isNumeric ? "numeric for" : "generic for", locals, values, body, line };
  }

  private callOrAssignment(): Statement {
    const { tokens } = this;
    const targets: Variable[] = [];
    do {
      const target = this.reference();
      if (target.kind === "call" && targets.length === 0) return target;
      if (!isVariable(target)) throw tokens.problem("syntax error");
      this.checkLimit(targets.push(target), MAX_DEPTH - this.depth, "variables in assignment");
    } while (tokens.skip(","));
    tokens.expect("=");
    return { kind: "assign", targets, values: this.expressions(), line: tokens.lastLine };
  }

  private expressions(): Expression[] {
    return this.list(() => this.expression());
  }

  /** Takes the operators of at least this strength. */
  private expression(minStrength = 0): Expression {
    const { tokens } = this;
    this.goDeeper();
    let left = this.operand();
    for (;;) {
      const operator = tokens.kind;
      const strength = STRENGTHS.get(operator) ?? -1;
      if (strength < minStrength) break;
      tokens.advance();
      const right = this.expression(operator === ".." || operator === "^" ? strength : strength + 1);
      left = { kind: "operation", operator, left, right, line: tokens.lastLine };
    }
    this.depth--;
    return left;
  }

  private operand(): Expression {
    const { tokens, scope } = this;
    const { kind, text } = tokens;
    if (kind === "{") return this.table();
    if (tokens.skip("function")) return this.functionBody([], tokens.line);
    if (tokens.skip("<string>")) return constant(text);
    if (tokens.skip("<number>")) return constant(toNumber(text));
    if (CONSTANTS.has(kind) && tokens.skip(kind)) return constant(CONSTANTS.get(kind));
    if (kind === "...") {
      if (!scope.takesVarargs) throw tokens.problem("cannot use '...' outside a vararg function");
      scope.usesVarargs = tokens.skip(kind);
      return { kind: "varargs" };
    }
    if (kind !== "not" && kind !== "-" && kind !== "#") return this.reference();
    tokens.advance();
    const left = this.expression(UNARY_STRENGTH);
    if (kind === "-" && left.kind === "constant" && typeof left.value === "number") return constant(-left.value);
    return { kind: "operation", operator: kind, left, right: undefined, line: tokens.lastLine };
  }

  private table(): Expression {
    const { tokens } = this;
    const { line } = tokens;
    const items: TableItem[] = [];
    tokens.expect("{");
    while (tokens.kind !== "}") {
      let key: Expression | undefined;
      if (tokens.kind === "[") key = this.bracketed();
      else if (tokens.kind === "<name>" && tokens.peek() === "=") key = constant(tokens.expect("<name>"));
      if (key !== undefined) tokens.expect("=");
      items.push({ key, value: this.expression(), line: tokens.lastLine });
      if (!tokens.skip(",") && !tokens.skip(";")) break;
    }
    tokens.expectClosing("}", "{", line);
    return { kind: "table", items };
  }

  private bracketed(): Expression {
    this.tokens.expect("[");
    const inner = this.expression();
    this.tokens.expect("]");
    return inner;
  }

  private variable(): Variable {
    const { tokens, scope } = this;
    const name = tokens.expect("<name>");
    const local = this.localNamed(name, scope);
    if (local === undefined) return { kind: "global", name, line: tokens.lastLine };
    const index = scope.upvalues.indexOf(local);
    return index < 0 ? { kind: "local", local } : { kind: "upvalue", local, index };
  }

  private namedField(table: Expression): Variable {
    return { kind: "field", table, key: constant(this.tokens.expect("<name>")), line: this.tokens.lastLine };
  }

  /** An expression that starts with a name or a bracket. */
  private reference(): Expression {
    const { tokens } = this;
    const { line } = tokens;
    let reference: Expression;
    if (tokens.skip("(")) {
      reference = { kind: "brackets", inner: this.expression() };
      tokens.expectClosing(")", "(", line);
    } else if (tokens.kind === "<name>") reference = this.variable();
    else throw tokens.problem("unexpected symbol");
    for (;;) {
      if (tokens.skip(".")) reference = this.namedField(reference);
      else if (tokens.kind === "[") {
        reference = { kind: "field", table: reference, key: this.bracketed(), line: tokens.lastLine };
      } else if (tokens.skip(":")) reference = this.call(reference, tokens.expect("<name>"));
      else if (["(", "{", "<string>"].includes(tokens.kind)) reference = this.call(reference, undefined);
      else return reference;
    }
  }

  private call(callee: Expression, method: string | undefined): Call {
    const { tokens } = this;
    const { line, kind } = tokens;
    if (kind === "{" || kind === "<string>") return { kind: "call", callee, method, args: [this.operand()], line };
    if (kind !== "(") throw tokens.problem("function arguments expected");
    if (line !== tokens.lastLine) throw tokens.problem("ambiguous syntax (function call x new statement)");
    tokens.advance();
    const args = tokens.kind === ")" ? [] : this.expressions();
    tokens.expectClosing(")", "(", line);
    return { kind: "call", callee, method, args, line };
  }
}

/** Throws a LuaError. */
export const parse = (source: ByteString, chunkName: string): FunctionBody =>
  new Parser(new Tokens(source, chunkName)).chunk();
