/** The application in the demo. It writes, waits to be killed, and never closes its cache. */
import { open } from "ebbdb";

const cache = await open({ dir: process.argv[2] });
cache.hset("user:1", { name: "Ada", plan: "pro" });
cache.set("quote", "41.50", { ttlMs: 3_600_000 });

for (let orders = 0; orders < 100; orders++) cache.incr("orders");
cache.set("login-code", "493817", { ttlMs: 1_500 });
const codeExpiresAtMs = cache.call("PEXPIRETIME", "login-code");
await cache.flush();

process.send?.({ orders: cache.get("orders"), codeExpiresAtMs });
process.on("message", () => {}); // Stays alive for as long as the demo does.
