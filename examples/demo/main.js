/** `npm run demo`: a cache is killed, a key's time runs out while it is down, and it comes back. Needs no Redis. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "ebbdb";
import { ebbdb } from "../run-cli.js";

/** @param {string} title */
const step = (title) => console.log(`\n== ${title}\n`);

const dir = mkdtempSync(join(tmpdir(), "ebbdb-demo-"));
try {
  step("1. An application writes four keys, two of them with a TTL");
  const writer = fork(new URL("writer.js", import.meta.url), [dir]);
  const ended = once(writer, "exit");
  const [written] = await Promise.race([once(writer, "message"), ended]);
  if (typeof written !== "object" || written === null) throw new Error("the writer ended before it had written");
  console.log("user:1      a hash");
  console.log(`orders      a counter, now at ${written.orders}`);
  console.log("quote       lives for an hour");
  console.log("login-code  lives for 1.5 seconds");

  step("2. kill -9, and the login code's time runs out while nothing is running");
  writer.kill("SIGKILL");
  const [, signal] = await ended;
  console.log(`Process ${writer.pid} ended by ${signal}, without close().`);
  while (Date.now() <= written.codeExpiresAtMs) await sleep(50);

  step("3. Another process opens the directory");
  const cache = await open({ dir });
  console.log(`recovered from: ${cache.recovery?.source}`);
  console.log("user:1     ", cache.hgetall("user:1"));
  console.log("orders     ", cache.get("orders"));
  console.log("quote      ", cache.get("quote"), `(${cache.ttl("quote")} s left: the downtime counted)`);
  console.log("login-code ", cache.get("login-code"));
  await cache.close();

  step("4. The log holds the absolute deadline, and the expiry as a DEL");
  ebbdb("log", dir, "--key", "login-code");

  step("5. These are Redis's own files, and the command line reads them with no server");
  ebbdb("inspect", dir);
} finally {
  rmSync(dir, { recursive: true, force: true });
}
