import { isPromise } from "node:util/types";
import { quoteBytes } from "../base/bytes.js";
import { EbbdbError, messageOf, UsageError } from "../base/errors.js";
import { type Key, kindOf, toArgument } from "../store/calls/arguments.js";

/** Whether it is a built-in whose contents are not properties. An object with a `toJSON` has chosen its form. */
function hidesContents(value: unknown): boolean {
  if (typeof (value as { toJSON?: unknown }).toJSON === "function") return false;
  return !/^\[object (Object|Module)\]$/.test(Object.prototype.toString.call(value));
}

export function toJson(value: unknown): string {
  let json: string | undefined;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    throw new UsageError(`The value has no JSON form: ${messageOf(error)}`);
  }
  if (json === undefined) throw new UsageError(`A value of type ${kindOf(value)} has no JSON form.`);
  if (json === "{}" && hidesContents(value)) {
    const advice = isPromise(value) ? "Await it first." : "Convert it, or store it in a namespace.";
    throw new UsageError(
      `JSON would turn this ${Object.prototype.toString.call(value).slice(8, -1)} into {}. ${advice}`,
    );
  }
  return json;
}

export function fromJson<Value>(key: Key, json: string | undefined): Value | undefined {
  try {
    return json === undefined ? undefined : (JSON.parse(json) as Value);
  } catch (cause) {
    const problem = `The value of ${quoteBytes(toArgument(key), 100)} is not JSON. Read it with get().`;
    throw new EbbdbError("BAD_JSON", problem, { cause });
  }
}
