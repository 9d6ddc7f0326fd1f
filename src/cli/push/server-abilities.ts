/** What we ask of a server, apart from taking keys. */
import { randomUUID } from "node:crypto";
import { toByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { RdbEncoder } from "../../rdb/codec/encoder.js";
import type { WritableVersion } from "../../rdb/codec/format.js";
import { sealPayload } from "../../rdb/codec/payload.js";
import type { Link } from "../../remote/link.js";

/** Valkey's comes before 12, whose footer a Valkey may be set to accept without knowing its types. */
const BY_PREFERENCE: readonly WritableVersion[] = [9, 10, 11, 80, 12, 13, 14];
const NO_SUCH_TYPE = 0xee;

/** Redis gives both of RESTORE's refusals the code ERR, so only their text tells them apart. */
export function restoreRefusalOf(error: unknown): "version" | "value" | undefined {
  if (!(error instanceof CommandError)) return undefined;
  if (error.message.includes("payload version")) return "version";
  return error.message.includes("Bad data format") ? "value" : undefined;
}

/** The same holds for FUNCTION LOAD. */
export const isLibraryTaken = ({ message }: CommandError): boolean => /^ERR Library .* already exists/.test(message);

/**
 * The RDB versions whose payloads the server takes. Its name and release would not tell, since forks and proxies
 * report Redis's. So each version is tried with a payload that can make no key, and the refusal says how far it got.
 */
export async function acceptedVersionsOf(link: Link): Promise<WritableVersion[]> {
  const isAccepted = (version: WritableVersion): Promise<boolean> => {
    const encoder = new RdbEncoder(version);
    encoder.out.byte(NO_SUCH_TYPE);
    return link.send(["RESTORE", `ebbdb-probe-${randomUUID()}`, "0", toByteString(sealPayload(encoder))]).then(
      () => true,
      (error) => restoreRefusalOf(error) !== "version", // Any other failure is told when it meets a real key.
    );
  };
  const answers = await Promise.all(BY_PREFERENCE.map(isAccepted));
  return BY_PREFERENCE.filter((_, at) => at === 0 || answers[at]);
}

/** How many keys its masters have evicted since they started. Undefined where INFO is refused, or does not say. */
export async function evictedKeysOf(link: Link): Promise<number | undefined> {
  try {
    const replies = await Promise.all((await link.masters()).map((send) => send(["INFO", "stats"])));
    const sum = replies.reduce<number>(
      (keys, info) => keys + Number(/^evicted_keys:(\d+)/m.exec(String(info))?.[1]),
      0,
    );
    return Number.isNaN(sum) ? undefined : sum;
  } catch {
    return undefined;
  }
}
