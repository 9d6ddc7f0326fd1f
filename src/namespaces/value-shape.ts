/** Which values a namespace can keep, and which of them JSON gives back unchanged. */
import { isDate, isMap, isSet } from "node:util/types";
import { isBytes } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { isPlainObject } from "../store/calls/arguments.js";

/** Well within the stack of every step that walks a value. */
export const MAX_DEPTH = 500;

/**
 * The data of an object, such as a row from an ORM: its own fields, or those that its `toJSON` gives. Undefined for an
 * instance that would come back empty or as another kind of value, as an Error, a URL or a decimal would.
 */
export function fieldsOf(object: object): object | undefined {
  if (isPlainObject(object)) return object;
  const { toJSON } = object as { toJSON?: unknown };
  if (typeof toJSON === "function") {
    const form: unknown = toJSON.call(object);
    return typeof form === "object" && form !== null && isPlainObject(form) ? form : undefined;
  }
  const isOrdinary = Object.prototype.toString.call(object) === "[object Object]";
  return isOrdinary && Object.keys(object).length > 0 ? object : undefined;
}

class Walk {
  isJson = true;
  private readonly ancestors: object[] = [];
  private readonly path: (string | number)[] = [];

  visit(value: unknown): void {
    switch (typeof value) {
      case "string":
      case "boolean":
        return;
      case "number":
        if (!Number.isFinite(value) || Object.is(value, -0)) this.isJson = false;
        return;
      case "undefined":
      case "bigint":
        this.isJson = false;
        return;
      case "object":
        if (value !== null) this.visitObject(value);
        return;
      default:
        this.refuse(`a ${typeof value}`);
    }
  }

  private visitObject(object: object): void {
    const { ancestors } = this;
    if (ancestors.includes(object)) this.refuse("a cycle");
    if (ancestors.push(object) > MAX_DEPTH) this.refuse(`nested more than ${MAX_DEPTH} deep`);
    if (Array.isArray(object)) for (let i = 0; i < object.length; i++) this.visitPart(i, object[i]);
    else if (isPlainObject(object)) this.visitFields(object);
    else if (isSet(object) || isMap(object)) {
      this.isJson = false;
      let position = 0;
      for (const part of object) this.visitPart(position++, part);
    } else if (isDate(object) || isBytes(object)) this.isJson = false;
    else this.visitInstance(object);
    ancestors.pop();
  }

  private visitFields(object: object): void {
    for (const name of Object.keys(object)) this.visitPart(name, Reflect.get(object, name));
  }

  private visitInstance(instance: object): void {
    if (typeof Reflect.get(instance, "then") === "function") this.refuse("a promise", "Await it first.");
    const fields = fieldsOf(instance);
    if (fields === undefined) {
      const advice = "Store its contents as a plain object, or give the namespace a codec.";
      this.refuse(`an instance of ${instance.constructor?.name || "a class"}`, advice);
    }
    this.visitFields(fields);
  }

  private visitPart(step: string | number, part: unknown): void {
    if (typeof part === "string") return;
    this.path.push(step);
    this.visit(part);
    this.path.pop();
  }

  private refuse(what: string, advice = ""): never {
    const steps = this.path.map((step) =>
      /^[a-z_$][\w$]*$/i.test(`${step}`) ? `.${step}` : `[${JSON.stringify(step)}]`,
    );
    const place = `value${steps.slice(0, 10).join("")}${steps.length > 10 ? "..." : ""}`;
    throw new UsageError(`${place} is ${what}, which cannot come back from the cache. ${advice}`.trimEnd());
  }
}

/** Throws a UsageError that names the part which cannot come back. */
export function shapeOf(value: unknown): "json" | "richer" {
  const walk = new Walk();
  walk.visit(value);
  return walk.isJson ? "json" : "richer";
}

/** The contents of a Map or Set are frozen too, though nothing can stop a change to the collection itself. */
export function deepFreeze(value: unknown, seen: Set<object> = new Set()): void {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
  seen.add(Object.freeze(value));
  for (const part of isMap(value) ? [...value].flat() : isSet(value) ? value : Object.values(value))
    deepFreeze(part, seen);
}
