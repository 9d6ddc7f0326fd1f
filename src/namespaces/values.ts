/** Which values a namespace can keep, and what they come back as. It never gives a lookalike that answers differently. */
import { isAnyArrayBuffer, isDate, isMap, isSet } from "node:util/types";
import { UsageError } from "../base/errors.js";
import { isPlainObject } from "../store/calls/arguments.js";

type Method = (...args: never) => unknown;
type Whole = string | number | boolean | bigint | null | undefined | Date | ArrayBufferLike | ArrayBufferView;
type Json = Whole | readonly Json[] | { readonly [name: string]: Json };

/** The type of a value that has been stored: an instance has become what its `toJSON` gives, or its fields. */
export type Stored<Value> = unknown extends Value
  ? Value
  : Value extends Json | Method
    ? Value
    : Value extends ReadonlyMap<infer Key, infer Item>
      ? Map<Stored<Key>, Stored<Item>>
      : Value extends ReadonlySet<infer Item>
        ? Set<Stored<Item>>
        : Value extends { toJSON(...args: never): infer Form }
          ? Stored<Form>
          : Value extends readonly (infer Item)[]
            ? Item[] extends Value
              ? Stored<Item>[]
              : { [Index in keyof Value]: Stored<Value[Index]> }
            : Value extends object
              ? { [Name in keyof Value as FieldName<Name, Value[Name]>]: Stored<Value[Name]> }
              : Value;

type FieldName<Name, Field> = unknown extends Field
  ? Name
  : [Field] extends [never]
    ? Name
    : Field extends Method
      ? never
      : Name;

/** Well within the stack of every step that walks a value. */
export const MAX_DEPTH = 500;

const ADVICE = "Store a plain object, give its class a toJSON(), or give the namespace a codec.";
const BUILT_IN = /^(Object|Array|Map|Set|Date)$/;
/** A use of a private name that is no call. */
const PRIVATE_FIELD = /\bthis\.#[\p{ID_Continue}$]+(?![\p{ID_Continue}$(])/u;

/** A property that a copy of an instance's fields would lack. Of the instance's own, the enumerable ones are copied. */
function hiddenPropertyOf(object: object, isOwn: boolean): string {
  for (const name of Object.getOwnPropertyNames(object)) {
    const { get, value, enumerable } = Object.getOwnPropertyDescriptor(object, name) as PropertyDescriptor;
    if (get !== undefined) return `the getter ${name}`;
    if (value === undefined || typeof value === "function" || (isOwn && enumerable)) continue;
    return `the property ${name}`;
  }
  return "";
}

const hiddenDataByPrototype = new WeakMap<object, string>();

/** What a class and its parents have that a copy of the fields would lack, or "". */
function hiddenDataOf(prototype: object | null): string {
  if (prototype === null) return "";
  let hidden = hiddenDataByPrototype.get(prototype);
  if (hidden === undefined) {
    const maker: unknown = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
    const source = typeof maker === "function" ? Function.prototype.toString.call(maker) : "";
    if (source.includes("[native code]") && BUILT_IN.test((maker as Method).name)) hidden = "";
    else if (PRIVATE_FIELD.test(source)) hidden = "private fields";
    else hidden = hiddenPropertyOf(prototype, false) || hiddenDataOf(Object.getPrototypeOf(prototype));
    hiddenDataByPrototype.set(prototype, hidden);
  }
  return hidden;
}

/** Each step gives back the very object where nothing in it changes, so that plain data is not copied. */
class Walk {
  isJson = true;
  private readonly ancestors: object[] = [];
  private readonly path: (string | number)[] = [];

  visit(value: unknown): unknown {
    switch (typeof value) {
      case "string":
      case "boolean":
        return value;
      case "number":
        if (!Number.isFinite(value) || Object.is(value, -0)) this.isJson = false;
        return value;
      case "undefined":
      case "bigint":
        this.isJson = false;
        return value;
      case "object":
        return value === null ? value : this.visitObject(value);
      default:
        return this.refuse(`a ${typeof value}`);
    }
  }

  private visitObject(object: object): unknown {
    const { ancestors } = this;
    if (ancestors.includes(object)) this.refuse("a cycle");
    if (ancestors.push(object) > MAX_DEPTH) this.refuse(`nested more than ${MAX_DEPTH} deep`);
    const prototype = Object.getPrototypeOf(object);
    const { toJSON } = object as { toJSON?: unknown };
    let plain: unknown;
    if (prototype === Object.prototype && typeof toJSON !== "function") plain = this.visitFields(object);
    else if (prototype === Array.prototype && toJSON === undefined) plain = this.visitItems(object as unknown[]);
    else plain = this.visitInstance(object, toJSON);
    ancestors.pop();
    return plain;
  }

  private visitInstance(object: object, toJSON: unknown): unknown {
    if (isDate(object) || ArrayBuffer.isView(object) || isAnyArrayBuffer(object)) {
      this.isJson = false;
      return object;
    }
    const className = object.constructor?.name || "a class";
    const isCollection = isMap(object) || isSet(object);
    if (typeof toJSON === "function" && !(isCollection && BUILT_IN.test(className))) {
      return this.visit(toJSON.call(object, String(this.path.at(-1) ?? "")));
    }
    if (isPlainObject(object)) return this.visitFields(object);
    if (typeof Reflect.get(object, "then") === "function") this.refuse("a promise", "Await it first.");
    const kind = `an instance of ${className}`;
    const isList = Array.isArray(object);
    const isOrdinary = Object.prototype.toString.call(object) === "[object Object]";
    // An Error or a RegExp keeps its contents elsewhere.
    if (!isOrdinary && !isList && !isCollection) this.refuse(kind, ADVICE);
    const hidden =
      hiddenDataOf(Object.getPrototypeOf(object)) || (isList ? "" : hiddenPropertyOf(object, !isCollection));
    if (hidden !== "") this.refuse(`${kind} with ${hidden}`, ADVICE);
    if (isList) return this.visitItems(object);
    if (isCollection) {
      this.isJson = false;
      const items = this.visitItems([...object]);
      return isMap(object) ? new Map(items as [unknown, unknown][]) : new Set(items);
    }
    if (Object.keys(object).length === 0) this.refuse(`${kind} with no fields`, ADVICE);
    return this.visitFields({ ...object });
  }

  private visitItems(items: readonly unknown[]): readonly unknown[] {
    let changed: unknown[] | undefined;
    for (let i = 0; i < items.length; i++) {
      const item = items[i];
      const plain = this.visitPart(i, item);
      if (typeof item !== "object" || plain === item) continue;
      changed ??= Array.from(items);
      changed[i] = plain;
    }
    return changed ?? items;
  }

  private visitFields(object: object): object {
    const fields = object as Record<string, unknown>;
    let changed: Record<string, unknown> | undefined;
    for (const name in fields) {
      const field = fields[name];
      if (typeof field === "string" || !Object.hasOwn(fields, name)) continue;
      const plain = this.visitPart(name, field);
      if (typeof field !== "object" || plain === field) continue;
      changed ??= { ...fields };
      changed[name] = plain;
    }
    return changed ?? object;
  }

  private visitPart(step: string | number, part: unknown): unknown {
    if (typeof part !== "object" && typeof part !== "function" && typeof part !== "symbol") return this.visit(part);
    this.path.push(step);
    const plain = this.visit(part);
    this.path.pop();
    return plain;
  }

  private refuse(what: string, advice = ""): never {
    const steps = this.path.map((step) =>
      /^[a-z_$][\w$]*$/i.test(`${step}`) ? `.${step}` : `[${JSON.stringify(step)}]`,
    );
    const place = `value${steps.slice(0, 10).join("")}${steps.length > 10 ? "..." : ""}`;
    throw new UsageError(`${place} is ${what}, which cannot come back from the cache. ${advice}`.trimEnd());
  }
}

/** The value as it will come back, and whether JSON holds that. Throws a UsageError that names a part which cannot. */
export function plainFormOf(value: unknown): { readonly plain: unknown; readonly isJson: boolean } {
  const walk = new Walk();
  return { plain: walk.visit(value), isJson: walk.isJson };
}
