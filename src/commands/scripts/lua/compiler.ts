/**
 * Turns the parser's tree into instructions for registers. Locals take the lowest registers, and the values of an
 * expression stack up above them. So `local t = f(x, 1)`, with `x` in register 0, becomes:
 *
 *   GetGlobal 1 "f"; Move 2 R0; Move 3 1; Call 1, with 2 arguments and 1 result
 */
import type { ByteString } from "../../../base/bytes.js";
import { ALL, Closure, CONSTANT, type CompiledFunction, Instruction, Op, type Origin } from "./code.js";
import { parse } from "./parser.js";
import {
  type Assignment,
  type Block,
  type Branch,
  type Call,
  type Constant,
  constant,
  type Expression,
  type ForLoop,
  type FunctionBody,
  type Local,
  type Operation,
  type Statement,
  type TableItem,
  type Variable,
} from "./syntax.js";
import { LuaError } from "./values.js";

// These two are on the safe side of Lua's limits, since Redis must be able to load a library from our files.
const MAX_REGISTERS = 247;
const MAX_JUMP = 43_000;
const ITEMS_PER_BATCH = 50;
const NIL = constant(undefined);

const UNARY = new Map(Object.entries({ "-": Op.Negate, not: Op.Not, "#": Op.Length }));
const BINARY = new Map(
  Object.entries({
    "+": Op.Add,
    "-": Op.Subtract,
    "*": Op.Multiply,
    "/": Op.Divide,
    "%": Op.Modulo,
    "^": Op.Power,
    "==": Op.Equal,
    "~=": Op.NotEqual,
    "<": Op.Less,
    ">": Op.Less,
    "<=": Op.LessOrEqual,
    ">=": Op.LessOrEqual,
  }),
);

/** A register, or a constant. */
type Operand = number | Constant;

const hasManyValues = (expression: Expression | undefined): boolean =>
  expression?.kind === "call" || expression?.kind === "varargs";

function originOf(expression: Expression): Origin | undefined {
  if (expression.kind === "brackets") return originOf(expression.inner);
  if (expression.kind === "global") return { kind: "global", name: expression.name };
  if (expression.kind === "local" || expression.kind === "upvalue") {
    return { kind: expression.kind, name: expression.local.name };
  }
  if (expression.kind !== "field") return undefined;
  const { key } = expression;
  return { kind: "field", name: key.kind === "constant" && typeof key.value === "string" ? key.value : "?" };
}

/** Lua keeps a constructor's sizes in one byte each, which rounds them up. */
const roundedSize = (count: number): number => (count < 16 ? count : 2 * roundedSize((count + 1) >> 1));

class Compiler {
  private readonly code: Instruction[] = [];
  private readonly inner: CompiledFunction[] = [];
  /** By register. A loop's state has no name. */
  private readonly locals: (Local | undefined)[] = [];
  private free = 0;
  private registerCount = 0;
  private line = 1;
  private loop: { readonly firstRegister: number; readonly exits: number[] } | undefined;

  constructor(
    private readonly chunkName: string,
    private readonly source: FunctionBody,
  ) {}

  compile(captures: readonly number[]): CompiledFunction {
    const { chunkName, code, inner } = this;
    const { parameters, arg, body } = this.source;
    this.declare(arg === undefined ? parameters : [...parameters, arg.local]);
    for (const statement of body) this.statement(statement);
    this.emit(Op.Return, 0);
    const varargs = arg === undefined ? "none" : arg.isFilled ? "table" : "list";
    const blankRegisters = Array.from({ length: this.registerCount }, () => undefined);
    return { chunkName, code, inner, parameterCount: parameters.length, varargs, blankRegisters, captures };
  }

  private problem(text: string): LuaError {
    return new LuaError(`${this.chunkName}:${this.line}: ${text}`);
  }

  private emit(op: Op, a: number, b: Operand = 0, c: Operand = 0): Instruction {
    const fieldOf = (operand: Operand): number => (typeof operand === "number" ? operand : CONSTANT);
    const instruction = new Instruction(op, a, fieldOf(b), fieldOf(c), this.line);
    if (typeof b !== "number") instruction.constantB = b.value;
    if (typeof c !== "number") instruction.constantC = c.value;
    this.code.push(instruction);
    return instruction;
  }

  /** For an instruction that can fail. `named` are the operands that its error may name. */
  private emitAt(line: number, named: readonly Expression[], op: Op, a: number, b: Operand, c: Operand): Instruction {
    this.line = line;
    const instruction = this.emit(op, a, b, c);
    instruction.origins = named.map(originOf);
    return instruction;
  }

  /** Returns its place, for `aim`. */
  private jump(op: Op, operand: Operand = 0): number {
    this.emit(op, 0, operand);
    return this.code.length - 1;
  }

  private aim(jump: number, target = this.code.length): void {
    if (Math.abs(target - jump) > MAX_JUMP) throw this.problem("control structure too long");
    this.code[jump].a = target;
  }

  /** Makes `end` the first free register. */
  private useUpTo(end: number): void {
    if (end > MAX_REGISTERS) throw this.problem("function or expression too complex");
    this.free = end;
    this.registerCount = Math.max(this.registerCount, end);
  }

  private declare(locals: readonly (Local | undefined)[]): void {
    this.useUpTo(this.locals.push(...locals));
  }

  /** `ending` runs while the block's locals are still there. */
  private block(body: Block, locals: readonly Local[] = [], ending?: () => void): void {
    const first = this.locals.length;
    this.declare(locals);
    for (const statement of body) this.statement(statement);
    ending?.();
    if (this.locals.splice(first).some((local) => local?.isCaptured)) this.emit(Op.Close, first);
    this.free = first;
  }

  private statement(statement: Statement): void {
    switch (statement.kind) {
      case "call":
        this.call(statement, 0);
        break;
      case "declare":
        this.pushExactly(statement.values, statement.locals.length);
        this.declare(statement.locals);
        break;
      case "local function":
        this.declare([statement.local]);
        this.evaluate(statement.value, this.free - 1);
        break;
      case "assign":
        this.assignment(statement);
        break;
      case "do":
        this.block(statement.body);
        break;
      case "if":
        this.choice(statement.branches, statement.otherwise);
        break;
      case "return":
        this.returnOf(statement.values);
        break;
      case "break":
        this.emit(Op.Close, this.loop?.firstRegister ?? 0);
        this.loop?.exits.push(this.jump(Op.Jump));
        break;
      default: {
        const outer = this.loop;
        const exits: number[] = [];
        this.loop = { firstRegister: this.free, exits };
        if ("values" in statement) this.forLoop(statement);
        else this.conditionalLoop(statement, exits);
        for (const exit of exits) this.aim(exit);
        this.loop = outer;
      }
    }
    this.free = this.locals.length;
  }

  private jumpUnless(condition: Expression): number {
    const isNegated = condition.kind === "operation" && condition.operator === "not";
    const jump = this.jump(
      isNegated ? Op.JumpIfTrue : Op.JumpIfFalse,
      this.operand(isNegated ? condition.left : condition),
    );
    this.free = this.locals.length;
    return jump;
  }

  private choice(branches: readonly Branch[], otherwise: Block): void {
    const ends: number[] = [];
    for (const branch of branches) {
      const skip = this.jumpUnless(branch.condition);
      this.block(branch.body);
      if (branch !== branches.at(-1) || otherwise.length > 0) ends.push(this.jump(Op.Jump));
      this.aim(skip);
    }
    this.block(otherwise);
    for (const end of ends) this.aim(end);
  }

  private conditionalLoop({ kind, condition, body }: Branch & { kind: string }, exits: number[]): void {
    const start = this.code.length;
    let isDone: Operand = NIL;
    if (kind === "while") exits.push(this.jumpUnless(condition));
    this.block(body, [], () => {
      if (kind === "repeat") isDone = this.operand(condition);
    });
    this.aim(this.jump(Op.JumpIfFalse, isDone), start);
  }

  private forLoop({ kind, locals, values, body, line }: ForLoop): void {
    const state = this.free;
    const isNumeric = kind === "numeric for";
    this.pushExactly(values, 3);
    this.declare([undefined, undefined, undefined]);
    this.line = line;
    const entry = this.jump(isNumeric ? Op.StartCount : Op.Jump, state);
    this.block(body, locals);
    this.aim(entry);
    this.line = line;
    if (!isNumeric) {
      this.useUpTo(state + 6);
      for (let i = 0; i < 3; i++) this.emit(Op.Move, state + 3 + i, state + i);
      this.emit(Op.Call, state + 3, 2, locals.length).origins = [{ kind: "loop", name: "(for generator)" }];
    }
    this.aim(this.jump(isNumeric ? Op.Count : Op.Iterate, state), entry + 1);
    this.locals.length = state;
  }

  private returnOf(values: readonly Expression[]): void {
    const first = this.free;
    const [only] = values;
    if (values.length === 1 && only.kind === "call") {
      this.call(only, ALL, Op.TailCall);
      this.emit(Op.Return, first).takesRest = true;
    } else this.emit(Op.Return, first, this.pushAll(values)).takesRest = hasManyValues(values.at(-1));
  }

  private assignment({ targets, values, line }: Assignment): void {
    const [first] = targets;
    const isSimple = targets.length === 1 && values.length === 1;
    if (isSimple && first.kind === "local") {
      this.evaluate(values[0], this.locals.indexOf(first.local));
      return;
    }
    // In `i, t[i] = 1, 2` the key is the old `i`, so a local that is assigned too is copied first.
    const isAssigned = (part: Expression): boolean =>
      part.kind === "local" && targets.some((target) => target.kind === "local" && target.local === part.local);
    const places = targets.map((target): [number, Operand] => {
      if (target.kind !== "field") return [0, 0];
      const { table, key } = target;
      return [
        isAssigned(table) ? this.push(table) : this.register(table),
        isAssigned(key) ? this.push(key) : this.operand(key),
      ];
    });
    if (isSimple) {
      this.store(first, places[0], this.operand(values[0]), line);
      return;
    }
    const firstValue = this.free;
    this.pushExactly(values, targets.length);
    for (let i = targets.length - 1; i >= 0; i--) this.store(targets[i], places[i], firstValue + i, line);
  }

  private store(target: Variable, [table, key]: [number, Operand], value: Operand, line: number): void {
    if (target.kind === "local") this.emit(Op.Move, this.locals.indexOf(target.local), value);
    else if (target.kind === "upvalue") this.emit(Op.SetUpvalue, target.index, value);
    else if (target.kind === "global") this.emitAt(line, [], Op.SetGlobal, 0, constant(target.name), value);
    else this.emitAt(line, [target.table], Op.SetField, table, key, value);
  }

  /** Puts the value in the first free register, and takes that. */
  private push(expression: Expression): number {
    const target = this.free;
    this.evaluate(expression, target);
    this.useUpTo(target + 1);
    return target;
  }

  private register(expression: Expression): number {
    return expression.kind === "local" ? this.locals.indexOf(expression.local) : this.push(expression);
  }

  private operand(expression: Expression): Operand {
    return expression.kind === "constant" ? expression : this.register(expression);
  }

  /** Returns how many went into registers. A last call or `...` leaves its values as the frame's rest instead. */
  private pushAll(expressions: readonly Expression[], lastCount = ALL): number {
    const last = expressions.at(-1);
    const single = hasManyValues(last) ? expressions.slice(0, -1) : expressions;
    for (const expression of single) this.push(expression);
    if (last?.kind === "call") this.call(last, lastCount);
    else if (last?.kind === "varargs") this.emit(Op.Varargs, this.free, 0, lastCount);
    return single.length;
  }

  private pushExactly(expressions: readonly Expression[], count: number): void {
    const first = this.free;
    const pushed = this.pushAll(expressions, Math.max(count - expressions.length + 1, 0));
    if (!hasManyValues(expressions.at(-1))) for (let i = pushed; i < count; i++) this.push(NIL);
    this.useUpTo(first + count);
  }

  /** The results go to the first free register and those after it. */
  private call({ callee, method, args, line }: Call, resultCount: number, op = Op.Call): void {
    const first = this.free;
    if (method === undefined) this.push(callee);
    else {
      this.emitAt(line, [callee], Op.GetMethod, first, this.register(callee), constant(method));
      this.useUpTo(first + 2);
    }
    const argCount = this.pushAll(args) + (method === undefined ? 0 : 1);
    const instruction = this.emitAt(line, [callee], op, first, argCount, resultCount);
    instruction.takesRest = hasManyValues(args.at(-1));
    if (method !== undefined) instruction.origins = [{ kind: "method", name: method }];
    this.free = first;
  }

  /** `target` is written last, since it may be a local that the expression reads. */
  private evaluate(expression: Expression, target: number): void {
    const first = this.free;
    switch (expression.kind) {
      case "constant":
      case "local":
        this.emit(Op.Move, target, this.operand(expression));
        break;
      case "upvalue":
        this.emit(Op.GetUpvalue, target, expression.index);
        break;
      case "global":
        this.emitAt(expression.line, [], Op.GetGlobal, target, constant(expression.name), 0);
        break;
      case "field": {
        const { table, key, line } = expression;
        this.emitAt(line, [table], Op.GetField, target, this.operand(table), this.operand(key));
        break;
      }
      case "varargs":
        this.emit(Op.Varargs, target, 0, 1);
        break;
      case "brackets":
        this.evaluate(expression.inner, target);
        break;
      case "function": {
        const captures = expression.upvalues.map((local) =>
          this.locals.includes(local) ? this.locals.indexOf(local) : ~this.source.upvalues.indexOf(local),
        );
        this.emit(Op.Closure, target, this.inner.push(new Compiler(this.chunkName, expression).compile(captures)) - 1);
        break;
      }
      default:
        if (expression.kind === "call") this.call(expression, 1);
        else if (expression.kind === "table") this.table(expression.items);
        else if (expression.operator === "and" || expression.operator === "or") this.shortCircuit(expression);
        else {
          this.operation(expression, target);
          break;
        }
        if (target !== first) this.emit(Op.Move, target, first);
    }
    this.free = first;
  }

  private shortCircuit({ operator, left, right = NIL }: Operation): void {
    const result = this.push(left);
    const skip = this.jump(operator === "and" ? Op.JumpIfFalse : Op.JumpIfTrue, result);
    this.free = result;
    this.push(right);
    this.aim(skip);
  }

  private operation({ operator, left, right, line }: Operation, target: number): void {
    if (right === undefined) this.emitAt(line, [left], UNARY.get(operator) as Op, target, this.operand(left), 0);
    else if (operator === "..") {
      const parts = [left];
      let last = right;
      for (; last.kind === "operation" && last.operator === ".."; last = last.right ?? NIL) parts.push(last.left);
      parts.push(last);
      const [first] = parts.map((part) => this.push(part));
      this.emitAt(line, parts, Op.Concat, target, first, parts.length);
    } else {
      const operands = [this.operand(left), this.operand(right)];
      if (operator[0] === ">") operands.reverse();
      this.emitAt(line, [left, right], BINARY.get(operator) as Op, target, operands[0], operands[1]);
    }
  }

  private table(items: readonly TableItem[]): void {
    const table = this.free;
    const last = items.at(-1);
    const isOpen = last?.key === undefined && hasManyValues(last?.value);
    const keyedCount = items.filter(({ key }) => key !== undefined).length;
    this.emit(Op.NewTable, table, roundedSize(items.length - keyedCount - Number(isOpen)), roundedSize(keyedCount));
    this.useUpTo(table + 1);
    let storedCount = 0;
    const storeWaiting = (takesRest: boolean): void => {
      const count = this.free - table - 1;
      if (count > 0 || takesRest) this.emit(Op.SetItems, table, count, storedCount).takesRest = takesRest;
      storedCount += count;
      this.free = table + 1;
    };
    for (const item of items) {
      if (this.free - table > ITEMS_PER_BATCH) storeWaiting(false);
      const { free } = this;
      if (item.key !== undefined) {
        this.emitAt(item.line, [], Op.SetField, table, this.operand(item.key), this.operand(item.value));
        this.free = free;
      } else if (item === last) this.pushAll([item.value]);
      else this.push(item.value);
    }
    storeWaiting(isOpen);
  }
}

/** Throws a LuaError for source that Lua would refuse. */
export function compile(source: ByteString, chunkName: string): Closure {
  try {
    return new Closure(new Compiler(chunkName, parse(source, chunkName)).compile([]), []);
  } catch (error) {
    // A chain such as `a + b + c` is read in a loop, and makes a tree as deep as it is long.
    throw error instanceof RangeError ? new LuaError(`${chunkName}: function or expression too complex`) : error;
  }
}
