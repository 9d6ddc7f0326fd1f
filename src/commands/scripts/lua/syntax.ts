/** The tree that the parser makes of a library. `at` is an offset in its text. */
import type { LuaValue } from "./values.js";

/** One declaration of a local variable. Uses of it point to the same object. */
export interface Local {
  readonly name: string;
}

export interface FunctionBody {
  readonly kind: "function";
  readonly parameters: readonly Local[];
  readonly upvalues: ReadonlySet<Local>;
  readonly body: Block;
}

export interface Call {
  readonly kind: "call";
  /** The object, if there is a `method`. */
  readonly callee: Expression;
  readonly method: string | undefined;
  readonly args: readonly Expression[];
}

export interface TableItem {
  readonly key: Expression | undefined;
  readonly value: Expression;
}

export type Variable =
  | { readonly kind: "local"; readonly local: Local }
  | { readonly kind: "global"; readonly name: string }
  | { readonly kind: "field"; readonly table: Expression; readonly key: Expression };

export type Expression =
  | Variable
  | Call
  | FunctionBody
  | { readonly kind: "constant"; readonly value: LuaValue }
  | { readonly kind: "varargs" }
  | { readonly kind: "brackets"; readonly inner: Expression }
  | { readonly kind: "table"; readonly items: readonly TableItem[] }
  | { readonly kind: "unary"; readonly operator: string; readonly operand: Expression }
  | { readonly kind: "binary"; readonly operator: string; readonly left: Expression; readonly right: Expression };

export interface ForLoop {
  readonly kind: "numeric for" | "generic for";
  readonly locals: readonly Local[];
  readonly values: readonly Expression[];
  readonly body: Block;
}

export interface Branch {
  readonly condition: Expression;
  readonly body: Block;
}

export type Statement =
  | Call
  | ForLoop
  | ({ readonly kind: "while" | "repeat" } & Branch)
  | { readonly kind: "if"; readonly branches: readonly Branch[] }
  | { readonly kind: "do"; readonly body: Block }
  | { readonly kind: "declare"; readonly locals: readonly Local[]; readonly values: readonly Expression[] }
  | { readonly kind: "local function"; readonly local: Local; readonly value: FunctionBody }
  | { readonly kind: "assign"; readonly targets: readonly Variable[]; readonly values: readonly Expression[] }
  | { readonly kind: "return"; readonly values: readonly Expression[] }
  | { readonly kind: "break" };

export type Block = readonly { readonly at: number; readonly statement: Statement }[];
