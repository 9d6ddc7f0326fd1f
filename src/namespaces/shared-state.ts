import type { Backend } from "../store/calls/backend.js";
import { CallOrder } from "./call-order.js";
import { Entries } from "./entries.js";
import { HotCopies, Watches } from "./hot-copies.js";
import { ClaimTable } from "./loads/claim-table.js";
import { SharedLoads } from "./loads/shared-loads.js";
import { Refreshes } from "./refreshes.js";
import { Tags } from "./tags.js";

/** What the namespaces of one cache have in common, so that asking for a namespace twice changes nothing. */
export class SharedState {
  readonly tags: Tags;
  readonly entries: Entries;
  readonly order = new CallOrder();
  readonly refreshes: Refreshes;
  /** For keys that the store could not even be asked for. They are shared within this process, and not stored. */
  readonly loadsWithoutStore: SharedLoads;
  private readonly watches = new Watches();
  private readonly hotByName = new Map<string, HotCopies>();

  constructor(
    readonly backend: Backend,
    readonly loads: SharedLoads,
  ) {
    this.tags = new Tags(backend);
    this.entries = new Entries(backend, this.tags);
    this.refreshes = new Refreshes(() => backend.now());
    const claims = new ClaimTable({ now: () => backend.now(), sendUnit: () => undefined });
    this.loadsWithoutStore = new SharedLoads({ mode: "sync", claim: (key, holdMs) => claims.claim(key, holdMs) });
  }

  hotCopiesOf(name: string, capacity: number): HotCopies {
    const copies = this.hotByName.get(name) ?? new HotCopies(this.watches, capacity);
    copies.capacity = Math.max(copies.capacity, capacity);
    this.hotByName.set(name, copies);
    return copies;
  }
}
