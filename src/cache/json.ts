import { isPromise } from "node:util/types";
import { quoteBytes } from "../base/bytes.js";
import { EbbdbError, messageOf, UsageError } from "../base/errors.js";
import { isObject, type Key, kindOf, toArgument } from "../store/calls/arguments.js";

/** The type of a value after a trip through JSON: a Date has become a string, and methods are gone. */
export type AsJson<Value> = unknown extends Value
  ? Value
  : Value extends { toJSON(): infer Form }
    ? AsJson<Form>
    : Value extends readonly unknown[]
      ? { [Index in keyof Value]: AsJson<Value[Index]> }
      : Value extends object
        ? {
            [Name in keyof Value as Value[Name] extends (...args: never) => unknown
              ? unknown extends Value[Name]
                ? Name
                : never
              : Name]: AsJson<Value[Name]>;
          }
        : Value;

/** A replacer that refuses a built-in whose contents are not properties. It sees what `toJSON` gave, where there is one. */
function refuseHiddenContents(name: string, value: unknown): unknown {
  if (!isObject(value)) return value;
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind === "Object" || kind === "Module" || JSON.stringify(value) !== "{}") return value;
  const place = name === "" ? "" : ` in ${JSON.stringify(name)}`;
  const advice = isPromise(value) ? "Await it first." : "Convert it, or store it in a namespace.";
  throw new UsageError(`JSON would turn the ${kind}${place} into {}. ${advice}`);
}

export function toJson(value: unknown): string {
  let json: string | undefined;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    throw new UsageError(`The value has no JSON form: ${messageOf(error)}`);
  }
  if (json === undefined) throw new UsageError(`A value of type ${kindOf(value)} has no JSON form.`);
  // A replacer costs several times as much, so it runs only where something may have been emptied.
  return json.includes("{}") ? JSON.stringify(value, refuseHiddenContents) : json;
}

export function fromJson<Value>(key: Key, json: string | undefined): Value | undefined {
  try {
    return json === undefined ? undefined : (JSON.parse(json) as Value);
  } catch (cause) {
    const problem = `The value of ${quoteBytes(toArgument(key), 100)} is not JSON. Read it with get().`;
    throw new EbbdbError("BAD_JSON", problem, { cause });
  }
}
