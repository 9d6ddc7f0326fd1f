import { messageOf, UsageError } from "../../base/errors.js";
import { checkFunction, checkOptions, type Key, kindOf, toArgument } from "../../store/calls/arguments.js";
import { ask, withoutErrors } from "../../store/calls/backend.js";
import { optionalText } from "../../store/calls/decoders.js";
import { setCommand, type TtlOptions } from "../../store/calls/set-options.js";
import { checkMs } from "../options.js";
import type { SharedState } from "../shared-state.js";

/** How a loader's value becomes the key's string, and back. */
export interface TextForm {
  toText(value: unknown): string;
  fromText(key: Key, text: string): unknown;
}

export const PLAIN_TEXT: TextForm = {
  toText(value) {
    if (typeof value === "string") return value;
    throw new UsageError(`The loader must give a string, and gave ${kindOf(value)}. Use getOrSetJson() for others.`);
  },
  fromText: (_, text) => text,
};

/** A value with no text is given as the loader gave it. */
interface Outcome {
  readonly text?: string;
  readonly value?: unknown;
}

export async function getOrSet(
  { backend, loads, underWay }: SharedState,
  key: Key,
  loader: () => unknown,
  options: TtlOptions,
  form: TextForm,
): Promise<unknown> {
  checkFunction(loader, "the loader");
  checkOptions(options, ["ttlMs"]);
  checkMs(options.ttlMs, "ttlMs", "above 0");
  const look = () =>
    ask<Outcome | undefined>(backend, ["GET", key], (reply) =>
      reply === null ? undefined : { text: optionalText(reply) },
    );
  const lookup = look();
  const { text, value } =
    (lookup instanceof Promise ? await lookup : lookup) ??
    (await underWay.add(
      loads.share<Outcome>({
        key: toArgument(key),
        timeoutMs: undefined,
        look: (claim) => (claim !== undefined && backend.mode === "sync" ? undefined : look()),
        async run(claim, attempt) {
          const value = await attempt.call(loader);
          attempt.endLoader();
          let text: string | undefined;
          try {
            if (value === undefined) return {};
            text = form.toText(value);
            // With NX, since a claim on a Redis server does not see the writes of other clients.
            const command = setCommand(key, text, { ...options, nx: true }, backend.defaultTtlMs).map(toArgument);
            withoutErrors((await claim?.finish([command])) ?? []);
          } catch (cause) {
            const problem = `getOrSet() gave a loaded value without storing it: ${messageOf(cause)}`;
            backend.warnings.warn("NOT_STORED", problem, { cause, subject: text === undefined ? "value" : "store" });
          }
          return { text, value };
        },
      }),
      undefined,
    ));
  return text === undefined ? value : form.fromText(key, text);
}
