/** Runs compiled code. The loop handles the usual operands itself, and leaves metamethods and errors to the functions below it. */
import { ALL, Closure, type CompiledFunction, Frame, fail, type Instruction, Op, stack, type Upvalue } from "./code.js";
import { meter } from "./meter.js";
import { toNumber, toText } from "./numbers.js";
import {
  allOf,
  firstOf,
  isList,
  isTrue,
  LuaError,
  Native,
  NO_VALUES,
  type Results,
  Table,
  typeOf,
  type Value,
} from "./values.js";

const MAX_NESTING = 200;
const MAX_METATABLE_CHAIN = 100;
const NO_REGISTERS: Value[] = [];

/** What running code reaches without being handed it. */
export const environment = { globals: new Table(), stringMetatable: new Table() };

/** What a library function returns to suspend the running coroutine. */
export const YIELD: readonly Value[] = [];

/** Runs the work of a library function that calls back into Lua. */
export function nested<Result>(work: () => Result): Result {
  if (++stack.nesting > MAX_NESTING) throw new LuaError("C stack overflow");
  const { top } = stack;
  stack.top = new Frame(top, undefined, NO_REGISTERS);
  const result = work();
  stack.top = top;
  stack.nesting--;
  return result;
}

/** Only directly inside `nested`. */
export function invoke(callee: Value, args: readonly Value[]): Results {
  meter.spend(1 + args.length);
  if (callee instanceof Native) return callee.run(args);
  if (callee instanceof Closure) return execute(enter(callee, args, 0, args.length, stack.top));
  return invoke(callHandlerOf(callee), [callee, ...args]);
}

export const call = (callee: Value, args: readonly Value[]): Results => nested(() => invoke(callee, args));

/** Makes the frame of a call whose arguments are `count` of `source`, from `start` on. */
export function enter(closure: Closure, source: readonly Value[], start: number, count: number, caller?: Frame): Frame {
  const { blankRegisters, parameterCount, varargs } = closure.compiled;
  const registers = blankRegisters.slice();
  for (let i = 0; i < count && i < parameterCount; i++) registers[i] = source[start + i];
  const frame = new Frame(caller, closure, registers);
  if (varargs !== "none") {
    const further = source.slice(start + parameterCount, start + count);
    frame.varargs = further;
    if (varargs === "table") {
      const table = new Table(further, 1);
      table.set("n", further.length);
      registers[parameterCount] = table;
    }
  }
  return frame;
}

/** Gives a frame the results of its running instruction. */
export function deliver(frame: Frame, { a, c }: Instruction, results: Results): void {
  if (c === 1) frame.registers[a] = firstOf(results);
  else if (c === ALL) frame.rest = allOf(results);
  else if (isList(results)) for (let i = 0; i < c; i++) frame.registers[a + i] = results[i];
  else for (let i = 0; i < c; i++) frame.registers[a + i] = i === 0 ? results : undefined;
}

function valuesFrom({ registers, rest }: Frame, start: number, { b, takesRest }: Instruction): readonly Value[] {
  if (!takesRest) return registers.slice(start, start + b);
  meter.spend(rest.length);
  return b === 0 ? rest : registers.slice(start, start + b).concat(rest);
}

function makeClosure(frame: Frame, compiled: CompiledFunction, outer: readonly Upvalue[]): Closure {
  const { captures } = compiled;
  const upvalues = new Array<Upvalue>(captures.length);
  for (let i = 0; i < captures.length; i++) {
    const index = captures[i];
    if (index < 0) upvalues[i] = outer[~index];
    else {
      frame.openUpvalues ??= new Array(frame.registers.length);
      upvalues[i] = frame.openUpvalues[index] ??= { values: frame.registers, index };
    }
  }
  return new Closure(compiled, upvalues);
}

/** Each call has registers of its own, so a return needs none of this. */
function closeUpvalues(open: (Upvalue | undefined)[], firstRegister: number): void {
  for (let register = firstRegister; register < open.length; register++) {
    const upvalue = open[register];
    if (upvalue === undefined) continue;
    upvalue.values = [upvalue.values[register]];
    upvalue.index = 0;
    open[register] = undefined;
  }
}

/** Runs until a frame returns to a library function, or yields. */
export function execute(firstFrame: Frame): Results {
  frames: for (let frame = firstFrame; ; ) {
    stack.top = frame;
    const { registers } = frame;
    const { compiled, upvalues } = frame.closure as Closure;
    const { code } = compiled;
    for (;;) {
      const instruction = code[frame.pc++];
      if (--meter.stepsLeft < 0) meter.check(0);
      const { op, a, b, c } = instruction;
      if (op < Op.Call) {
        const x = b < 0 ? instruction.constantB : registers[b];
        const y = c < 0 ? instruction.constantC : registers[c];
        switch (op) {
          case Op.Move:
            registers[a] = x;
            continue;
          case Op.SetUpvalue:
            upvalues[a].values[upvalues[a].index] = x;
            continue;
          case Op.GetGlobal:
            registers[a] = index(environment.globals, x);
            continue;
          case Op.SetGlobal:
            assign(environment.globals, x, y);
            continue;
          case Op.GetField:
            registers[a] = index(x, y);
            continue;
          case Op.SetField:
            assign(registers[a], x, y);
            continue;
          case Op.GetMethod:
            registers[a] = index(x, y);
            registers[a + 1] = x;
            continue;
          case Op.Add:
            registers[a] = typeof x === "number" && typeof y === "number" ? x + y : arithmetic(op, x, y);
            continue;
          case Op.Subtract:
          case Op.Multiply:
          case Op.Divide:
          case Op.Modulo:
          case Op.Power:
            registers[a] = typeof x === "number" && typeof y === "number" ? calculate(op, x, y) : arithmetic(op, x, y);
            continue;
          case Op.Negate:
            registers[a] = arithmetic(op, x, x);
            continue;
          case Op.Not:
            registers[a] = !isTrue(x);
            continue;
          case Op.Length:
            registers[a] = typeof x === "string" || x instanceof Table ? x.length : misuse("get length of", x, 0);
            continue;
          case Op.Equal:
            registers[a] = isEqual(x, y);
            continue;
          case Op.NotEqual:
            registers[a] = !isEqual(x, y);
            continue;
          case Op.Less:
            registers[a] = typeof x === "number" && typeof y === "number" ? x < y : isLess(x, y);
            continue;
          case Op.LessOrEqual:
            registers[a] = typeof x === "number" && typeof y === "number" ? x <= y : isLess(x, y, true);
            continue;
          case Op.JumpIfTrue:
            if (isTrue(x)) frame.pc = a;
            continue;
          case Op.JumpIfFalse:
            if (!isTrue(x)) frame.pc = a;
            continue;
        }
      }
      switch (op) {
        case Op.Call:
        case Op.TailCall: {
          let callee = registers[a];
          let args =
            callee instanceof Closure && !instruction.takesRest ? undefined : valuesFrom(frame, a + 1, instruction);
          if (!(callee instanceof Native || callee instanceof Closure)) {
            args = [callee, ...(args ?? NO_VALUES)];
            callee = callHandlerOf(callee);
          }
          if (callee instanceof Native) {
            const results = callee.run(args ?? NO_VALUES);
            if (results === YIELD) return YIELD;
            deliver(frame, instruction, results);
            continue;
          }
          const caller = op === Op.Call ? frame : frame.caller;
          const closure = callee as Closure;
          frame =
            args === undefined
              ? enter(closure, registers, a + 1, b, caller)
              : enter(closure, args, 0, args.length, caller);
          frame.isTailCall = op === Op.TailCall;
          continue frames;
        }
        case Op.Return: {
          const results = b === 1 && !instruction.takesRest ? registers[a] : valuesFrom(frame, a, instruction);
          const { caller } = frame;
          stack.top = caller;
          if (caller?.closure === undefined) return results;
          deliver(caller, caller.instruction as Instruction, results);
          frame = caller;
          continue frames;
        }
        case Op.Varargs:
          deliver(frame, instruction, frame.varargs);
          continue;
        case Op.GetUpvalue:
          registers[a] = upvalues[b].values[upvalues[b].index];
          continue;
        case Op.NewTable:
          registers[a] = Table.withRoom(b, c);
          continue;
        case Op.SetItems: {
          const table = registers[a] as Table;
          const items = valuesFrom(frame, a + 1, instruction);
          table.growArray(c + items.length);
          for (let i = 0; i < items.length; i++) table.set(c + i + 1, items[i]);
          continue;
        }
        case Op.Concat: {
          let joined = registers[b + c - 1];
          for (let i = c - 2; i >= 0; i--) joined = concatenate(registers[b + i], joined, i);
          registers[a] = joined;
          continue;
        }
        case Op.Jump:
          frame.pc = a;
          continue;
        case Op.StartCount: {
          const start = toNumber(registers[b]) ?? fail("'for' initial value must be a number");
          registers[b + 1] = toNumber(registers[b + 1]) ?? fail("'for' limit must be a number");
          const step = toNumber(registers[b + 2]) ?? fail("'for' step must be a number");
          registers[b] = start - step;
          registers[b + 2] = step;
          frame.pc = a;
          continue;
        }
        case Op.Count: {
          const step = registers[b + 2] as number;
          const limit = registers[b + 1] as number;
          const next = (registers[b] as number) + step;
          if (step > 0 ? next <= limit : limit <= next) {
            registers[b] = registers[b + 3] = next;
            frame.pc = a;
          }
          continue;
        }
        case Op.Iterate:
          registers[b + 2] = registers[b + 3];
          if (registers[b + 3] !== undefined) frame.pc = a;
          continue;
        case Op.Closure:
          registers[a] = makeClosure(frame, compiled.inner[b], upvalues);
          continue;
        case Op.Close:
          if (frame.openUpvalues !== undefined) closeUpvalues(frame.openUpvalues, a);
      }
    }
  }
}

export function metatableOf(value: Value): Table | undefined {
  if (typeof value === "string") return environment.stringMetatable;
  return value instanceof Table ? value.metatable : undefined;
}

export const metamethodOf = (value: Value, event: string): Value => metatableOf(value)?.get(event);

/** `position` says which operand of the running instruction the value is, if it is one. */
function misuse(action: string, value: Value, position: number): never {
  const origin = stack.top?.instruction?.origins?.[position];
  const what = `a ${typeOf(value)} value`;
  const isNamed = origin !== undefined && origin.kind !== "loop";
  return fail(`attempt to ${action} ${isNamed ? `${origin.kind} '${origin.name}' (${what})` : what}`);
}

function callHandlerOf(callee: Value): Value {
  const handler = metamethodOf(callee, "__call");
  return typeOf(handler) === "function" ? handler : misuse("call", callee, 0);
}

export function index(start: Value, key: Value): Value {
  for (let object = start, hops = 0; hops < MAX_METATABLE_CHAIN; hops++) {
    const value = object instanceof Table ? object.get(key) : undefined;
    if (value !== undefined) return value;
    const handler = metamethodOf(object, "__index");
    if (handler === undefined) return object instanceof Table ? undefined : misuse("index", object, -hops);
    if (typeOf(handler) === "function") return firstOf(call(handler, [object, key]));
    object = handler;
  }
  return fail("loop in gettable");
}

export function checkWritable(table: Table): void {
  if (table.isReadOnly) fail("Attempt to modify a readonly table");
}

export function checkKey(key: Value): void {
  if (key === undefined || Number.isNaN(key)) fail(`table index is ${key === undefined ? "nil" : "NaN"}`);
}

function assign(start: Value, key: Value, value: Value): void {
  for (let object = start, hops = 0; hops < MAX_METATABLE_CHAIN; hops++) {
    const handler = metamethodOf(object, "__newindex");
    if (object instanceof Table) {
      checkWritable(object);
      checkKey(key);
      if (handler === undefined || object.get(key) !== undefined) {
        object.set(key, value);
        return;
      }
    } else if (handler === undefined) misuse("index", object, -hops);
    if (typeOf(handler) === "function") {
      call(handler, [object, key, value]);
      return;
    }
    object = handler;
  }
  fail("loop in settable");
}

/** C's `pow`, which has an answer for these two where JavaScript has none. */
export const power = (x: number, y: number): number =>
  x === 1 || (x === -1 && Math.abs(y) === Number.POSITIVE_INFINITY) ? 1 : x ** y;

function calculate(op: Op, x: number, y: number): number {
  if (op === Op.Add) return x + y;
  if (op === Op.Subtract) return x - y;
  if (op === Op.Multiply) return x * y;
  if (op === Op.Divide) return x / y;
  if (op === Op.Modulo) return x - Math.floor(x / y) * y;
  return op === Op.Power ? power(x, y) : -x;
}

/** In the order of Op, from Add on. */
const ARITHMETIC_EVENTS = ["__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm"];

function arithmetic(op: Op, x: Value, y: Value): Value {
  const left = toNumber(x);
  const right = toNumber(y);
  if (left !== undefined && right !== undefined) return calculate(op, left, right);
  const event = ARITHMETIC_EVENTS[op - Op.Add];
  const handler = metamethodOf(x, event) ?? metamethodOf(y, event);
  if (handler !== undefined) return firstOf(call(handler, [x, y]));
  return misuse("perform arithmetic on", left === undefined ? x : y, left === undefined ? 0 : 1);
}

function concatenate(x: Value, y: Value, position: number): Value {
  const left = toText(x);
  const right = toText(y);
  if (left !== undefined && right !== undefined) {
    // V8 copies nothing until the string is read, and whatever reads it pays for that.
    meter.checkSize(left.length + right.length);
    return left + right;
  }
  const handler = metamethodOf(x, "__concat") ?? metamethodOf(y, "__concat");
  if (handler !== undefined) return firstOf(call(handler, [x, y]));
  return misuse("concatenate", left === undefined ? x : y, left === undefined ? position : position + 1);
}

/** Undefined unless both have the same handler. */
function compareBy(event: string, x: Value, y: Value): boolean | undefined {
  const handler = metamethodOf(x, event);
  return handler === undefined || handler !== metamethodOf(y, event)
    ? undefined
    : isTrue(firstOf(call(handler, [x, y])));
}

export function isRawEqual(x: Value, y: Value): boolean {
  if (typeof x === "string" && x.length > 64) meter.read(x.length);
  return x === y;
}

function isEqual(x: Value, y: Value): boolean {
  return isRawEqual(x, y) || (x instanceof Table && y instanceof Table && compareBy("__eq", x, y) === true);
}

export function isLess(x: Value, y: Value, orEqual = false): boolean {
  if (typeof x === "number" && typeof y === "number") return orEqual ? x <= y : x < y;
  if (typeof x === "string" && typeof y === "string") {
    meter.read(x.length + y.length);
    return orEqual ? x <= y : x < y;
  }
  const [left, right] = [typeOf(x), typeOf(y)];
  if (left !== right) return fail(`attempt to compare ${left} with ${right}`);
  const result = compareBy(orEqual ? "__le" : "__lt", x, y);
  const opposite = result === undefined && orEqual ? compareBy("__lt", y, x) : undefined;
  return result ?? (opposite === undefined ? fail(`attempt to compare two ${left} values`) : !opposite);
}
