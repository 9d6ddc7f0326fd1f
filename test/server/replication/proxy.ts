import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/**
 * A loopback proxy in front of a master, which can hold or cut what the master sends.
 * `budget()` gives, for each new connection, how many of the master's bytes pass before it is cut.
 */
export async function startProxy(master) {
  const links = new Set();
  let isPaused = false;
  const proxy = {
    port: 0,
    target: master.port,
    budget: () => Number.POSITIVE_INFINITY,
    refuses: false,
    cutCount: 0,
    cut() {
      for (const { replica } of links) replica.destroy();
    },
    setPaused(paused) {
      isPaused = paused;
      for (const { upstream } of links) upstream[paused ? "pause" : "resume"]();
    },
    /** Lets the open connections, and all later ones, live. */
    stopCutting() {
      proxy.budget = () => Number.POSITIVE_INFINITY;
      for (const link of links) link.leftBytes = Number.POSITIVE_INFINITY;
    },
  };
  const server = createServer({ noDelay: true }, (replica) => {
    if (proxy.refuses) return void replica.destroy();
    const upstream = connect({ host: "127.0.0.1", port: proxy.target, noDelay: true });
    const link = { replica, upstream, leftBytes: proxy.budget() };
    links.add(link);
    replica.pipe(upstream);
    upstream.on("data", (chunk) => {
      replica.write(chunk.subarray(0, link.leftBytes));
      link.leftBytes -= chunk.length;
      if (link.leftBytes > 0) return;
      proxy.cutCount++;
      upstream.destroy();
    });
    if (isPaused) upstream.pause();
    upstream.on("error", () => {}).on("close", () => replica.resume().end());
    replica.on("error", () => {}).on("close", () => links.delete(link) && upstream.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  proxy.port = server.address().port;
  onTestFinished(() => {
    server.close();
    proxy.cut();
  });
  return proxy;
}
