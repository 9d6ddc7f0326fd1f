/** Which `getOrSet` loads a command overtakes. A write by another client is not seen here, so loads are stored with NX. */

import type { Args } from "../engine/command-table.js";
import type { ClaimTable } from "../namespaces/loads/claim-table.js";
import { declaredFootprint } from "./footprint.js";

export function cancelLoadsWrittenBy(args: Args, loads: ClaimTable): void {
  const footprint = declaredFootprint(args);
  if (footprint?.mayWrite === false) return;
  if (footprint?.touchesEveryKey) loads.cancelAll();
  // A script, or a command that we do not know, may write any key it names.
  else for (const key of footprint?.keys ?? args.slice(1)) loads.cancel(key);
}
