import { quoteBytes } from "../base/bytes.js";
import { EbbdbError, messageOf, UsageError } from "../base/errors.js";
import { type Key, kindOf, toArgument } from "./arguments.js";

export function toJson(value: unknown): string {
  let json: string | undefined;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    throw new UsageError(`The value has no JSON form: ${messageOf(error)}`);
  }
  if (json === undefined) throw new UsageError(`A value of type ${kindOf(value)} has no JSON form.`);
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
