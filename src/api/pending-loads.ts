/** The `getOrSet` loads that are under way in one database. */
import type { ByteString } from "../base/bytes.js";
import type { TtlOptions } from "./set-options.js";

type Loaded = string | undefined;

/** Stores a loaded value unless the key exists by now. */
export type StoreLoaded = (key: ByteString, value: string, options: TtlOptions) => unknown;

export class PendingLoads {
  private readonly byKey = new Map<ByteString, { result?: Promise<Loaded> }>();

  /** `onCountChange` lets the owner watch for writes only while there is a load to cancel. */
  constructor(
    private readonly store: StoreLoaded,
    private readonly onCountChange: () => void = () => {},
  ) {}

  get count(): number {
    return this.byKey.size;
  }

  /** Joins the key's load, or starts one. */
  share(key: ByteString, loader: () => Promise<Loaded>, options: TtlOptions): Promise<Loaded> {
    const running = this.byKey.get(key)?.result;
    if (running !== undefined) return running;
    const load: { result?: Promise<Loaded> } = {};
    this.byKey.set(key, load);
    this.onCountChange();
    const isCurrent = (): boolean => this.byKey.get(key) === load;
    const loadAndStore = async (): Promise<Loaded> => {
      try {
        const value = await loader();
        if (value !== undefined && isCurrent()) await this.store(key, value, options);
        return value;
      } finally {
        if (isCurrent()) this.cancel(key);
      }
    };
    load.result = loadAndStore();
    return load.result;
  }

  /** The key was written or deleted. Those who wait still get the load's value, but it is not stored or shared further. */
  cancel(key: ByteString): void {
    if (this.byKey.delete(key)) this.onCountChange();
  }

  cancelAll(): void {
    this.byKey.clear();
    this.onCountChange();
  }
}
