/** Compiled, never run, against unstorage's own types. */
import ebbdbDriver from "ebbdb/unstorage";
import { createStorage } from "unstorage";

export const storage = createStorage({ driver: ebbdbDriver({ dir: "data" }) });
// @ts-expect-error: the driver must be made first.
createStorage({ driver: ebbdbDriver });
