import { UsageError } from "../../base/errors.js";
import { checkFunction, checkOptions, type Key, kindOf, toArgument } from "../../store/calls/arguments.js";
import { ask, type Backend, withoutErrors } from "../../store/calls/backend.js";
import { optionalText } from "../../store/calls/decoders.js";
import { setCommand, type TtlOptions } from "../../store/calls/set-options.js";
import type { SharedLoads } from "./shared-loads.js";

export async function getOrSet(
  backend: Backend,
  loads: SharedLoads,
  key: Key,
  loader: () => unknown,
  options: TtlOptions,
): Promise<string | undefined> {
  checkFunction(loader, "the loader");
  checkOptions(options, ["ttlMs"]);
  const look = () => ask(backend, ["GET", key], optionalText);
  const lookup = look();
  const found = lookup instanceof Promise ? await lookup : lookup;
  if (found !== undefined) return found;
  return loads.share<string | undefined>({
    key: toArgument(key),
    timeoutMs: undefined,
    look,
    async run(claim) {
      const value = await loader();
      if (value === undefined) return undefined;
      if (typeof value !== "string") {
        throw new UsageError(
          `The loader must give a string, and gave ${kindOf(value)}. Use getOrSetJson() for others.`,
        );
      }
      // With NX, since a claim on a Redis server does not see the writes of other clients.
      const command = setCommand(key, value, { ...options, nx: true }, backend.defaultTtlMs).map(toArgument);
      withoutErrors((await claim.finish([command])) ?? []);
      return value;
    },
  });
}
