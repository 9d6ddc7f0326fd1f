/**
 * Finds out what a library registers, and makes sure that Redis can load it.
 *
 * Redis compiles a library and runs its top level, at FUNCTION LOAD and again at each start, which one bad library
 * stops. So the top level is run here too, with the helpers that it calls. It can reach nothing but its own values, and
 * has a budget of steps. Whatever is not sure to go the same way in every server is doubted: a sound library may be
 * refused, and a broken one is never passed.
 */
import type { ByteString } from "../../../base/bytes.js";
import { fieldOf, redisTable } from "./built-ins.js";
import { parseLibrary } from "./parser.js";
import type {
  Block,
  Call,
  Expression,
  ForLoop,
  FunctionBody,
  Local,
  Statement,
  TableItem,
  Variable,
} from "./syntax.js";
import { problemAt } from "./tokens.js";
import {
  binary,
  Doubt,
  doubt,
  isTrue,
  type LuaFunction,
  type LuaTable,
  type LuaValue,
  setField,
  unary,
} from "./values.js";

/** Redis gives a library 500 ms, and takes a few for this many. They bound our time and memory too. */
const MAX_STEPS = 300_000;
/** Passing this many bytes of a string, or keys of a table, counts as a step. */
const ITEMS_PER_STEP = 16;
/** Within both Lua's stack and ours. */
const MAX_DEPTH = 400;
const MAX_LISTED_VALUES = 250;

/** Closures share a variable by its cell. */
interface Cell {
  value: LuaValue;
}

interface Frame {
  readonly cells: Map<Local, Cell>;
  readonly varargs: LuaValue[];
}

/** How a statement ends: by going on, by `break`, or by returning values. */
type Outcome = undefined | "break" | LuaValue[];

function declare({ cells }: Frame, locals: readonly Local[], values: LuaValue[]): void {
  for (const [i, local] of locals.entries()) cells.set(local, { value: values[i] });
}

/** Only the implicit `arg` has none. */
const cellOf = ({ cells }: Frame, local: Local): Cell => cells.get(local) ?? doubt(`'${local.name}'`);

function refuseGlobal(name: string): never {
  throw new Doubt(`'${name}' is a global, and while a library loads only locals and 'redis' can be used`);
}

/** Lua may read a local operand only after the later operands have run, so those must have left it alone. */
function checkUnchanged(operand: Expression, value: LuaValue, frame: Frame): void {
  if (operand.kind === "brackets") checkUnchanged(operand.inner, value, frame);
  else if (operand.kind === "local" && !Object.is(cellOf(frame, operand.local).value, value)) {
    doubt(`changing '${operand.local.name}' in an expression that uses it`);
  }
}

class Evaluator {
  /** Where the running statement starts. */
  at = 0;
  private stepsLeft = MAX_STEPS;
  private depth = 0;

  constructor(private readonly redis: LuaValue) {}

  block(block: Block, frame: Frame): Outcome {
    const outerAt = this.at;
    let outcome: Outcome;
    this.enter();
    for (let i = 0; i < block.length && outcome === undefined; i++) {
      this.at = block[i].at;
      this.spend(1);
      outcome = this.statement(block[i].statement, frame);
    }
    this.depth--;
    this.at = outerAt;
    return outcome;
  }

  private spend(steps: number): void {
    this.stepsLeft -= steps;
    if (this.stepsLeft < 0) throw new Doubt("loading takes too many steps");
  }

  private enter(): void {
    this.spend(1);
    if (++this.depth > MAX_DEPTH) throw new Doubt("calls or expressions are nested too deeply");
  }

  private statement(statement: Statement, frame: Frame): Outcome {
    switch (statement.kind) {
      case "call":
        return void this.call(statement, frame);
      case "declare":
        this.spend(statement.locals.length);
        return void declare(frame, statement.locals, this.values(statement.values, frame));
      case "local function":
        declare(frame, [statement.local], []);
        cellOf(frame, statement.local).value = this.closure(statement.value, frame);
        return undefined;
      case "assign":
        return void this.assign(statement.targets, statement.values, frame);
      case "do":
        return this.block(statement.body, frame);
      case "if": {
        const branch = statement.branches.find(({ condition }) => isTrue(this.value(condition, frame)));
        return branch && this.block(branch.body, frame);
      }
      case "while":
        return this.loop(statement.body, frame, () => isTrue(this.value(statement.condition, frame)));
      case "repeat":
        return this.loop(
          statement.body,
          frame,
          (isFirst) => isFirst || !isTrue(this.value(statement.condition, frame)),
        );
      case "numeric for":
        return this.numericFor(statement, frame);
      case "generic for":
        return this.genericFor(statement, frame);
      case "return":
        return this.values(statement.values, frame);
      case "break":
        return "break";
    }
  }

  private loop(body: Block, frame: Frame, startTurn: (isFirst: boolean) => boolean): Outcome {
    let outcome: Outcome;
    for (let isFirst = true; outcome === undefined && startTurn(isFirst); isFirst = false) {
      outcome = this.block(body, frame);
    }
    return outcome === "break" ? undefined : outcome;
  }

  private numericFor({ locals, values, body }: ForLoop, frame: Frame): Outcome {
    const [first, last, step = 1] = values.map((each) => {
      const value = this.value(each, frame);
      return typeof value === "number" ? value : doubt("'for' with this value");
    });
    let index = first - step; // As Lua does, with the same rounding.
    return this.loop(body, frame, () => {
      index += step;
      declare(frame, locals, [index]);
      return step > 0 ? index <= last : index >= last;
    });
  }

  private genericFor({ locals, values, body }: ForLoop, frame: Frame): Outcome {
    const [iterator, state, first] = this.values(values, frame);
    let control = first;
    return this.loop(body, frame, () => {
      const results = this.invoke(iterator, [state, control]);
      this.spend(locals.length);
      declare(frame, locals, results);
      [control] = results;
      return control !== undefined;
    });
  }

  private assign(targets: readonly Variable[], expressions: readonly Expression[], frame: Frame): void {
    const places = targets.map((target) =>
      target.kind === "field" ? [this.value(target.table, frame), this.value(target.key, frame)] : [],
    );
    const values = this.values(expressions, frame);
    this.spend(targets.length);
    for (const [i, target] of targets.entries()) {
      if (target.kind !== "field") continue;
      checkUnchanged(target.table, places[i][0], frame);
      checkUnchanged(target.key, places[i][1], frame);
    }
    // Lua assigns from the right.
    for (const [i, target] of [...targets.entries()].reverse()) {
      if (target.kind === "global") refuseGlobal(target.name);
      if (target.kind === "local") cellOf(frame, target.local).value = values[i];
      else setField(places[i][0], places[i][1], values[i]);
    }
  }

  /** A call or `...` in the last place gives all of its values. */
  private values(expressions: readonly Expression[], frame: Frame): LuaValue[] {
    const values = expressions.flatMap((each, i) => {
      if (i < expressions.length - 1) return [this.value(each, frame)];
      if (each.kind === "varargs") return frame.varargs;
      return each.kind === "call" ? this.call(each, frame) : [this.value(each, frame)];
    });
    this.spend(values.length);
    return values.length <= MAX_LISTED_VALUES ? values : doubt("so long a list of values");
  }

  private value(expression: Expression, frame: Frame): LuaValue {
    this.enter();
    const value = this.compute(expression, frame);
    this.depth--;
    return this.paidFor(value);
  }

  private paidFor(value: LuaValue): LuaValue {
    if (typeof value === "string") this.spend(value.length / ITEMS_PER_STEP);
    return value;
  }

  private compute(expression: Expression, frame: Frame): LuaValue {
    switch (expression.kind) {
      case "constant":
        return expression.value;
      case "local":
        return cellOf(frame, expression.local).value;
      case "global":
        return expression.name === "redis" ? this.redis : refuseGlobal(expression.name);
      case "field":
        return fieldOf(...this.operands(expression.table, expression.key, frame));
      case "varargs":
        return frame.varargs[0];
      case "brackets":
        return this.value(expression.inner, frame);
      case "call":
        return this.call(expression, frame)[0];
      case "function":
        return this.closure(expression, frame);
      case "table":
        return this.table(expression.items, frame);
      case "unary": {
        const operand = this.value(expression.operand, frame);
        if (operand instanceof Map) this.spend(operand.size / ITEMS_PER_STEP);
        return unary(expression.operator, operand);
      }
      case "binary": {
        const { operator, left, right } = expression;
        if (operator !== "and" && operator !== "or") return binary(operator, ...this.operands(left, right, frame));
        const first = this.value(left, frame);
        return isTrue(first) === (operator === "or") ? first : this.value(right, frame);
      }
    }
  }

  private operands(left: Expression, right: Expression, frame: Frame): [LuaValue, LuaValue] {
    const values: [LuaValue, LuaValue] = [this.value(left, frame), this.value(right, frame)];
    checkUnchanged(left, values[0], frame);
    return values;
  }

  private table(items: readonly TableItem[], frame: Frame): LuaTable {
    const table: LuaTable = new Map();
    let count = 0;
    for (const [i, item] of items.entries()) {
      if (item.key === undefined) {
        const values = i === items.length - 1 ? this.values([item.value], frame) : [this.value(item.value, frame)];
        for (const value of values) setField(table, ++count, value);
        continue;
      }
      const [key, value] = this.operands(item.key, item.value, frame);
      // Items are stored in batches, so a key that meets one may win or lose.
      if (typeof key === "number" && key >= 1 && key <= count) doubt("a key that an item has too");
      setField(table, key, value);
    }
    return table;
  }

  private closure({ parameters, upvalues, body }: FunctionBody, outer: Frame): LuaFunction {
    this.spend(upvalues.size);
    const shared = [...upvalues].map((local) => [local, cellOf(outer, local)] as const);
    return (args) => {
      this.spend(shared.length + parameters.length);
      const frame = { cells: new Map(shared), varargs: args.slice(parameters.length) };
      declare(frame, parameters, args);
      const outcome = this.block(body, frame);
      return Array.isArray(outcome) ? outcome : [];
    };
  }

  private call({ callee, method, args }: Call, frame: Frame): LuaValue[] {
    this.enter();
    const target = this.value(callee, frame);
    const results =
      method === undefined
        ? this.invoke(target, this.values(args, frame))
        : this.invoke(fieldOf(target, method), [target, ...this.values(args, frame)]);
    this.depth--;
    return results;
  }

  private invoke(callee: LuaValue, args: LuaValue[]): LuaValue[] {
    if (typeof callee !== "function") doubt("calling this value");
    for (const arg of args) this.paidFor(arg);
    return callee(args).map((result) => this.paidFor(result));
  }
}

/** Calls `register`, which may throw a Doubt, with the arguments of each `redis.register_function`. Throws a LuaProblem. */
export function runTopLevel(code: ByteString, register: (args: LuaValue[]) => void): void {
  const evaluator = new Evaluator(redisTable(register));
  try {
    evaluator.block(parseLibrary(code), { cells: new Map(), varargs: [] });
  } catch (error) {
    throw error instanceof Doubt ? problemAt(code, evaluator.at, error.message) : error;
  }
}
