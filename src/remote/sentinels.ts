/** The master that a group of sentinels names. They are asked before each connection, and their news is listened to. */
import { toByteString } from "../base/bytes.js";
import { realTimers } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import type { Address } from "../resp/redis-url.js";
import type { Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";
import { ConnectionError } from "./link.js";
import type { Topology } from "./topology.js";
import { announcedBy, nameOf, withoutRepeats } from "./topology.js";

const REWATCH_MS = 1000;
/** How often a sentinel is asked whose user may not subscribe. */
const POLL_MS = 100;

export class Sentinels implements Topology {
  readonly kind = "sentinel";
  readonly #dialer: Dialer;
  readonly #masterName: string;
  readonly #seeds: readonly Address[];
  /** In the order of asking. */
  #sentinels: Address[];
  #master: Address | undefined;
  #newsCount = 0;

  constructor(dialer: Dialer, seeds: readonly Address[], masterName: string) {
    this.#dialer = dialer;
    this.#masterName = toByteString(masterName);
    this.#seeds = seeds;
    this.#sentinels = [...seeds];
  }

  masterOf(): Address | undefined {
    return this.#master;
  }

  masters(): Address[] {
    return this.#master === undefined ? [] : [this.#master];
  }

  isWorthAwaiting(): boolean {
    return true;
  }

  /** A master that comes back has not always heard that it was replaced, and the sentinel that named it may be cut off. */
  onLost(address: Address): void {
    if (!this.#isMaster(address)) return;
    this.#master = undefined;
    this.#sentinels.push(...this.#sentinels.splice(0, 1));
  }

  async refresh(): Promise<void> {
    const newsCountBefore = this.#newsCount;
    const { master, sentinels } = await this.#dialer.askAny(this.#sentinels, (each) => this.#ask(each));
    if (this.#newsCount !== newsCountBefore) return; // The answer may be older than the news.
    this.#master = master;
    this.#sentinels = withoutRepeats([...sentinels, ...this.#seeds]);
  }

  /** A replaced master goes on taking writes, which it will lose, for some seconds. Only the sentinels can tell. */
  watch(onNews: () => void): () => void {
    const watched = new Set<string>();
    const watchAll = (): void => {
      for (const address of this.#sentinels) {
        const name = nameOf(address);
        if (watched.has(name)) continue;
        watched.add(name);
        void this.#follow(address, onNews)
          .catch(ignoreError)
          .then(() => watched.delete(name));
      }
    };
    watchAll();
    const timer = realTimers.setInterval(watchAll, REWATCH_MS);
    return () => {
      realTimers.clearInterval(timer);
      this.#dialer.close();
    };
  }

  /** Until the connection ends. Only a change in what a sentinel says is news, so one that lags cannot lead us back. */
  async #follow(address: Address, onNews: () => void): Promise<void> {
    const takeNews = (master: Address): void => {
      this.#newsCount++;
      this.#master = master;
      this.#sentinels = withoutRepeats([address, ...this.#sentinels]);
      onNews();
    };
    const takeMessage = (message: string): void => {
      const [name, , , host, port] = message.split(" ");
      if (name === this.#masterName) takeNews(announcedBy(address, host, Number(port)));
    };
    const [sentinel, firstMaster, isSubscribed] = await this.#dialer.open(address, (each) =>
      Promise.all([each, this.#masterNamedBy(each), each.subscribe("+switch-master", takeMessage)]),
    );
    // The master may have changed while nobody was listening.
    if (!this.#isMaster(firstMaster)) this.refresh().then(onNews, ignoreError);
    try {
      for (let lastName = nameOf(firstMaster); !isSubscribed; ) {
        await new Promise((resolve) => realTimers.setTimeout(resolve, POLL_MS).unref());
        const master = await this.#masterNamedBy(sentinel);
        if (nameOf(master) !== lastName) takeNews(master);
        lastName = nameOf(master);
      }
      await sentinel.ended;
    } finally {
      sentinel.destroy("it has stopped answering");
    }
  }

  #isMaster(address: Address): boolean {
    return this.#master !== undefined && nameOf(address) === nameOf(this.#master);
  }

  async #masterNamedBy(sentinel: Connection): Promise<Address> {
    const master = await sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", this.#masterName);
    if (!Array.isArray(master)) throw new ConnectionError("it knows no master of that name");
    return announcedBy(sentinel.address, String(master[0]), Number(master[1]));
  }

  async #ask(sentinel: Connection): Promise<{ master: Address; sentinels: Address[] }> {
    const [master, others] = await Promise.all([
      this.#masterNamedBy(sentinel),
      sentinel.ask("SENTINEL", "SENTINELS", this.#masterName).catch(() => []), // An ACL may forbid it.
    ]);
    const sentinels = (others as string[][]).map((facts) => {
      const fact = (name: string): string => facts[facts.indexOf(name) + 1];
      return announcedBy(sentinel.address, fact("ip"), Number(fact("port")));
    });
    return { master, sentinels: [sentinel.address, ...sentinels] };
  }
}
