/**
 * Compiled code, and the stack of calls that runs it.
 *
 * Lua's calls live in a list of frames and not on JavaScript's stack. So deep recursion ends in Lua's own error and can
 * never overflow the stack in the middle of a command, a tail call takes no room, and a coroutine is only another list.
 */
import { LuaError, NO_VALUES, Reference, type Value } from "./values.js";

/** `a` is the register of the result, or the place to jump to. R(n) is a register. */
export enum Op {
  // These have up to two operands, B and C, each a register or a constant.
  Move,
  SetUpvalue, // Upvalue a = B.
  GetGlobal,
  SetGlobal, // The global B = C.
  GetField,
  SetField, // R(a)[B] = C.
  GetMethod, // R(a) = B[C], and R(a + 1) = B.
  Add,
  Subtract,
  Multiply,
  Divide,
  Modulo,
  Power,
  Negate,
  Not,
  Length,
  Equal,
  NotEqual,
  Less,
  LessOrEqual,
  JumpIfTrue,
  JumpIfFalse,
  // In these, b and c are plain numbers.
  Call, // Calls R(a) with the b values after it, and puts c results from R(a) on.
  TailCall,
  Return, // The b values from R(a) on.
  Varargs, // Puts c of them from R(a) on.
  GetUpvalue,
  NewTable, // With room for b items and c fields.
  SetItems, // Stores the b values after R(a) in it, after its item c.
  Concat, // Joins the c registers from R(b) on.
  Jump,
  StartCount, // A loop has its state in the three registers from R(b) on, and its variables after those.
  Count,
  Iterate,
  Closure, // Of the inner function b.
  Close, // The locals from R(a) on end.
}

/** In place of a register, for an operand that is `constantB` or `constantC`. */
export const CONSTANT = -1;
/** In place of a count of results: all of them, for the next instruction that `takesRest`. */
export const ALL = -1;

/** Where a value came from, for error messages. */
export interface Origin {
  readonly kind: "local" | "upvalue" | "global" | "field" | "method" | "loop";
  readonly name: string;
}

export class Instruction {
  constantB: Value = undefined;
  constantC: Value = undefined;
  takesRest = false;
  /** Of the operands, in order. */
  origins: readonly (Origin | undefined)[] | undefined = undefined;

  constructor(
    readonly op: Op,
    public a: number,
    readonly b: number,
    readonly c: number,
    readonly line: number,
  ) {}
}

export interface CompiledFunction {
  readonly chunkName: string;
  readonly code: readonly Instruction[];
  readonly inner: readonly CompiledFunction[];
  readonly parameterCount: number;
  readonly varargs: "none" | "list" | "table";
  /** One nil for each register, to be copied. */
  readonly blankRegisters: readonly Value[];
  /** For each upvalue, the register of the outer function that holds it, or the complement of its index there. */
  readonly captures: readonly number[];
}

/** A variable of an outer function: one of its registers while it is in scope, and then a place of its own. */
export interface Upvalue {
  values: Value[];
  index: number;
}

export class Closure extends Reference {
  readonly type = "function";

  constructor(
    readonly compiled: CompiledFunction,
    readonly upvalues: readonly Upvalue[],
  ) {
    super();
  }
}

const MAX_FRAMES = 20_000;

/** A running call. One without a closure stands for a library function that has called back into Lua. */
export class Frame {
  /** The next instruction. */
  pc = 0;
  varargs = NO_VALUES;
  /** The results of the last instruction that gave ALL. */
  rest = NO_VALUES;
  /** By register. */
  openUpvalues: (Upvalue | undefined)[] | undefined = undefined;
  /** Whether it took the place of the call that its caller made. */
  isTailCall = false;
  readonly depth: number;

  constructor(
    readonly caller: Frame | undefined,
    readonly closure: Closure | undefined,
    readonly registers: Value[],
  ) {
    this.depth = (caller?.depth ?? 0) + 1;
    if (this.depth > MAX_FRAMES) fail("stack overflow");
  }

  get instruction(): Instruction | undefined {
    return this.closure?.compiled.code[this.pc - 1];
  }

  /** As in "user_script:3", and undefined in a library function. */
  get position(): string | undefined {
    return this.closure && `${this.closure.compiled.chunkName}:${this.instruction?.line}`;
  }
}

export const stack: {
  /** A library function has no frame, so while one runs this is its caller's. An error leaves it as it was. */
  top: Frame | undefined;
  /** How many calls are on JavaScript's stack. */
  nesting: number;
} = { top: undefined, nesting: 0 };

export function withPosition(message: string, frame: Frame | undefined): string {
  const position = frame?.position;
  return position === undefined ? message : `${position}: ${message}`;
}

/** Raises a Lua error at the running line. */
export function fail(message: string): never {
  throw new LuaError(withPosition(message, stack.top));
}
