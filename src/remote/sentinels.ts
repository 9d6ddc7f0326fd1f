/** The master that a group of sentinels names. They are asked before each connection, and their news is listened to. */
import { toByteString } from "../base/bytes.js";
import { realTimers } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import type { Address } from "../resp/redis-url.js";
import { announcedBy, nameOf, withoutRepeats } from "./address.js";
import type { Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";
import { ConnectionError } from "./link.js";
import type { Topology } from "./topology.js";

const RESUBSCRIBE_MS = 1000;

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
    if (this.#master === undefined || nameOf(address) !== nameOf(this.#master)) return;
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
    const subscribed = new Set<string>();
    const subscribe = async (address: Address): Promise<void> => {
      subscribed.add(nameOf(address));
      const listening = this.#dialer.open(address, async (connection) => {
        await connection.subscribe("+switch-master", (message) => {
          if (this.#takeNews(message, address)) onNews();
        });
        return connection;
      });
      await listening.then(({ ended }) => ended, ignoreError);
      subscribed.delete(nameOf(address));
    };
    const subscribeToAll = (): void => {
      for (const address of this.#sentinels) if (!subscribed.has(nameOf(address))) void subscribe(address);
    };
    subscribeToAll();
    const timer = realTimers.setInterval(subscribeToAll, RESUBSCRIBE_MS);
    return () => {
      realTimers.clearInterval(timer);
      this.#dialer.close();
    };
  }

  #takeNews(message: string, sender: Address): boolean {
    const [name, , , host, port] = message.split(" ");
    if (name !== this.#masterName) return false;
    this.#newsCount++;
    this.#master = announcedBy(sender, host, Number(port));
    this.#sentinels = withoutRepeats([sender, ...this.#sentinels]);
    return true;
  }

  async #ask(sentinel: Connection): Promise<{ master: Address; sentinels: Address[] }> {
    const [master, others] = await Promise.all([
      sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", this.#masterName),
      sentinel.ask("SENTINEL", "SENTINELS", this.#masterName),
    ]);
    if (!Array.isArray(master)) throw new ConnectionError("it knows no master of that name");
    const sentinels = (others as string[][]).map((facts) => {
      const fact = (name: string): string => facts[facts.indexOf(name) + 1];
      return announcedBy(sentinel.address, fact("ip"), Number(fact("port")));
    });
    return {
      master: announcedBy(sentinel.address, String(master[0]), Number(master[1])),
      sentinels: [sentinel.address, ...sentinels],
    };
  }
}
