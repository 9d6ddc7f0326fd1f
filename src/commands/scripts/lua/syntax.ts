/** The tree that the parser makes. A `line` is the one that an error in that part reports. */
import type { Value } from "./values.js";

/** One declaration of a local variable. Uses of it point to the same object. */
export interface Local {
  readonly name: string;
  /** Whether an inner function uses it. */
  isCaptured?: true;
}

export interface FunctionBody {
  readonly kind: "function";
  readonly parameters: readonly Local[];
  /** In a function that takes `...`, the local `arg`. It holds them as a table unless the function uses `...` itself. */
  readonly arg: { readonly local: Local; readonly isFilled: boolean } | undefined;
  readonly upvalues: readonly Local[];
  readonly body: Block;
}

export interface Call {
  readonly kind: "call";
  /** The object, if there is a `method`. */
  readonly callee: Expression;
  readonly method: string | undefined;
  readonly args: readonly Expression[];
  readonly line: number;
}

export interface Constant {
  readonly kind: "constant";
  readonly value: Value;
}

export interface TableItem {
  readonly key: Expression | undefined;
  readonly value: Expression;
  readonly line: number;
}

export type Variable =
  | { readonly kind: "local"; readonly local: Local }
  | { readonly kind: "upvalue"; readonly local: Local; readonly index: number }
  | { readonly kind: "global"; readonly name: string; readonly line: number }
  | { readonly kind: "field"; readonly table: Expression; readonly key: Expression; readonly line: number };

export interface Operation {
  readonly kind: "operation";
  readonly operator: string;
  readonly left: Expression;
  /** Undefined for a unary operator. */
  readonly right: Expression | undefined;
  readonly line: number;
}

export type Expression =
  | Variable
  | Call
  | FunctionBody
  | Constant
  | Operation
  | { readonly kind: "varargs" }
  | { readonly kind: "brackets"; readonly inner: Expression }
  | { readonly kind: "table"; readonly items: readonly TableItem[] };

export interface ForLoop {
  readonly kind: "numeric for" | "generic for";
  readonly locals: readonly Local[];
  readonly values: readonly Expression[];
  readonly body: Block;
  readonly line: number;
}

export interface Branch {
  readonly condition: Expression;
  readonly body: Block;
}

export interface Assignment {
  readonly kind: "assign";
  readonly targets: readonly Variable[];
  readonly values: readonly Expression[];
  readonly line: number;
}

export type Statement =
  | Call
  | ForLoop
  | Assignment
  | ({ readonly kind: "while" | "repeat" } & Branch)
  | { readonly kind: "if"; readonly branches: readonly Branch[]; readonly otherwise: Block }
  | { readonly kind: "do"; readonly body: Block }
  | { readonly kind: "declare"; readonly locals: readonly Local[]; readonly values: readonly Expression[] }
  | { readonly kind: "local function"; readonly local: Local; readonly value: FunctionBody }
  | { readonly kind: "return"; readonly values: readonly Expression[] }
  | { readonly kind: "break" };

export type Block = readonly Statement[];

export const constant = (value: Value): Constant => ({ kind: "constant", value });
