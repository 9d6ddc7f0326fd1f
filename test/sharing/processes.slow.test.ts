import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { describe, expect, onTestFinished, test } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { OwnerError } from "../../src/sharing/open-shared.js";
import { readCard } from "../../src/sharing/rendezvous.js";
import { tempDir } from "../support/environment.js";
import { eventually, failureOf, PACKAGE_URL, share, startProcess } from "./support.js";

const receiptsIn = (dir) => fs.readdirSync(dir).filter((name) => name.endsWith(".receipt"));

describe.each([true, false])("with appendonly %s", (appendonly) => {
  test.each([
    ["ends by itself", ""],
    ["calls process.exit()", "process.exit();"],
  ])("when the owner %s, no call fails or runs twice", async (_, ending) => {
    const options = { dir: tempDir(), appendonly };
    const owner = await startProcess(options, `await heard(); cache.set("last", "word"); ${ending}`);
    const guest = await share(options.dir, options);
    let count = 0;
    for (let round = 0; !guest.isOwner; round++) {
      if (round === 5) owner.tell();
      const counts = await Promise.all(Array.from({ length: 20 }, () => guest.incr("n")));
      expect(counts).toEqual(counts.map(() => ++count));
    }
    expect([await owner.exited, await guest.get("last"), await guest.get("n")]).toEqual([0, "word", String(count)]);
    expect(receiptsIn(options.dir)).toEqual([]);
  });
});

test("a guest that has finished its work exits by itself, and not before its calls are answered", async () => {
  const dir = tempDir();
  const owner = await share(dir);
  const guest = await startProcess({ dir }, `cache.incr("n").then(() => cache.save()).then(() => cache.incr("n"));`);
  expect([await guest.exited, await owner.get("n")]).toEqual([0, "2"]);
});

test("a guest that has given up waiting for another's load exits by itself", async () => {
  const dir = tempDir();
  const owner = await share(dir);
  await new Promise((started) => {
    owner.namespace("n").fetch("k", () => new Promise(() => started()), { timeoutMs: Number.POSITIVE_INFINITY });
  });
  const script = `say((await cache.namespace("n").fetch("k", () => 1, { timeoutMs: 50 }).catch((error) => error)).code);`;
  const guest = await startProcess({ dir }, script);
  expect([await guest.next(), await guest.exited]).toEqual(["LOAD_TIMEOUT", 0]);
});

test("a guest's last call gets out before process.exit(), and processes that end together leave no receipt", async () => {
  const dir = tempDir();
  const owner = await startProcess(
    { dir },
    `await heard(); say(await cache.get("last")); await heard(); process.exit();`,
  );
  const leaving = await startProcess({ dir }, `cache.set("last", "word"); process.exit();`);
  await leaving.exited;
  const guests = await Promise.all([1, 2].map(() => startProcess({ dir }, "await heard(); process.exit();")));
  owner.tell();
  expect(await owner.next()).toBe("word");
  await Promise.all([owner, ...guests].map((each) => each.tell() && each.exited));
  expect(receiptsIn(dir)).toEqual([]);
});

test("if the process that loads a key dies, another loads it", async () => {
  const dir = tempDir();
  const owner = await share(dir);
  const loading = await startProcess({ dir }, `await cache.getOrSet("k", () => (say(), heard()));`);
  await loading.next();
  const value = owner.getOrSet("k", () => "second");
  expect(await Promise.race([value, sleep(50, "waits")])).toBe("waits");
  await loading.kill();
  expect(await value).toBe("second");
});

test("a worker thread can own the data, and its end hands it on", async () => {
  const dir = tempDir();
  const source = `import { parentPort } from "node:worker_threads";
    import { openShared } from ${JSON.stringify(PACKAGE_URL)};
    await openShared({ dir: ${JSON.stringify(dir)} });
    parentPort.on("message", () => {}).postMessage("open");`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`));
  onTestFinished(() => worker.terminate());
  await once(worker, "message");
  const guest = await share(dir);
  expect([await guest.incr("n"), guest.isOwner]).toEqual([1, false]);
  await worker.terminate();
  expect([await guest.incr("n"), guest.isOwner]).toEqual([2, true]);
});

describe.runIf(process.platform === "linux")("with signals", () => {
  const stateOf = (pid) => /\) (\w)/.exec(fs.readFileSync(`/proc/${pid}/stat`, "latin1"))[1];
  const untilFrozen = ({ pid }) => eventually(() => expect(stateOf(pid)).toBe("T"));

  async function frozenOwner(options) {
    const dir = tempDir();
    const owner = await startProcess({ dir }, `await cache.set("a", "1"); await heard(); freeze(); await heard();`);
    const guest = await eventually(() => share(dir, options));
    owner.tell();
    await untilFrozen(owner);
    return { dir, owner, guest };
  }

  test("after a kill, reads are sent again, a write under way is in doubt, and later ones run", async () => {
    const { owner, guest } = await frozenOwner();
    const calls = [guest.get("b"), guest.incr("n"), guest.call("SELECT", 0)];
    await nextTurn();
    calls.push(guest.get("a"), guest.set("a", "2"));
    const outcomes = Promise.all(calls.map(failureOf));
    await owner.kill();
    const [read, write, selected, ...later] = await outcomes;
    expect([selected, read, ...later]).toEqual([{ gave: "OK" }, { gave: undefined }, { gave: "1" }, { gave: true }]);
    expect(write).toBeInstanceOf(OwnerError);
    expect(write).toMatchObject({ code: "OUTCOME_UNKNOWN", pid: owner.pid });
    expect(await guest.get("n")).toBeUndefined();
  });

  test("a write made after a kill that the guest has not yet noticed is not in doubt", async () => {
    const dir = tempDir();
    const owner = await startProcess({ dir });
    const guest = await share(dir);
    void owner.kill();
    while (stateOf(owner.pid) !== "Z" || fs.readdirSync(`/proc/${owner.pid}/task`).length > 1);
    expect(await guest.incr("n")).toBe(1);
  });

  test("a frozen owner is named, nobody takes over, and calls work once it goes on", async () => {
    const { dir, owner, guest } = await frozenOwner({ commandTimeoutMs: 300 });
    const startMs = performance.now();
    const [read, write] = await Promise.all([guest.get("a"), guest.incr("n")].map(failureOf));
    expect(performance.now() - startMs).toBeGreaterThanOrEqual(290);
    const unsent = await failureOf(guest.incr("unsent"));
    const newcomer = await failureOf(share(dir, { commandTimeoutMs: 100 }));
    const errors = [read, write, unsent, newcomer];
    expect(errors.map(({ code }) => code)).toEqual(["OWNER_FROZEN", "OUTCOME_UNKNOWN", "OWNER_FROZEN", "OWNER_FROZEN"]);
    for (const { message } of errors) expect(message).toContain(`pid ${owner.pid}`);
    owner.signal("SIGCONT");
    expect(await eventually(() => guest.mget("a", "unsent"))).toEqual(["1", undefined]);
    expect(guest.isOwner).toBe(false);
  });

  test("a guest exits by itself although a frozen owner has not read its call", async () => {
    const dir = tempDir();
    const owner = await startProcess({ dir });
    const script = `await heard(); say((await cache.set("a", "x".repeat(5e6)).catch((error) => error)).code);`;
    const guest = await startProcess({ dir, commandTimeoutMs: 2000 }, script);
    owner.signal("SIGSTOP");
    await untilFrozen(owner);
    guest.tell();
    expect([await guest.next(), await guest.exited]).toEqual(["OUTCOME_UNKNOWN", 0]);
  });

  test("a reply that a leaving owner could not deliver comes by its receipt, even two owners later", async () => {
    const dir = tempDir();
    const [first, second] = [await share(dir), await share(dir)];
    await first.set("large", "x".repeat(5e6));
    const script = `const taken = cache.getdel("large"); setImmediate(freeze); say((await taken).length);`;
    const guest = await startProcess({ dir }, script);
    await untilFrozen(guest);
    await eventually(async () => expect(await first.call("EXISTS", "large")).toBe(0));
    await first.close();
    await second.set("large", "new");
    await second.close();
    guest.signal("SIGCONT");
    expect([await guest.next(), await guest.exited, receiptsIn(dir)]).toEqual([5e6, 0, []]);
  });

  test("a stuck guest costs the owner little, does not keep it alive, and gets all its replies in the end", async () => {
    const dir = tempDir();
    const measure = `await cache.set("large", "x".repeat(2e6)); say(); await heard(); say(process.memoryUsage().rss);`;
    const owner = await startProcess({ dir }, measure);
    await owner.next();
    const script = `const sizes = Array.from({ length: 250 }, () => cache.get("large").then((value) => value.length));
      setImmediate(freeze);
      say([...new Set(await Promise.all(sizes))]);`;
    const guest = await startProcess({ dir, commandTimeoutMs: 2000 }, script);
    await untilFrozen(guest);
    await (await share(dir)).close(); // By now the owner has met the guest's calls.
    owner.tell();
    expect(await owner.next(), "the replies come to 500 MB").toBeLessThan(200e6);
    expect(await owner.exited).toBe(0);
    guest.signal("SIGCONT");
    expect(await guest.next()).toEqual([2e6]);
  });

  test.runIf(process.geteuid?.() === 0)("another user cannot reach the socket or the tokens", async () => {
    const dir = tempDir();
    fs.chmodSync(dir, 0o755);
    await share(dir);
    const may = (access, name) => spawnSync("test", [access, join(dir, name)], { uid: 65534, gid: 65534 }).status === 0;
    expect([may("-r", "."), may("-r", "ebbdb.owner"), may("-w", readCard(dir).address)]).toEqual([true, false, false]);
  });
});
