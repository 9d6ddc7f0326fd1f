import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { ChangeReader } from "../../src/sharing/changes.js";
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

test("a write that waits for a new log is confirmed and kept if the owner exits meanwhile", async () => {
  const dir = tempDir();
  const script = `await cache.mset(Array.from({ length: 50_000 }, (_, i) => ["k" + i, "v".repeat(200)]));
    say();
    while (!(await cache.exists("order"))) await new Promise(setImmediate);
    process.exit();`;
  const owner = await startProcess({ dir }, script);
  await owner.next();
  const guest = await share(dir);
  fs.rmSync(join(dir, "appendonlydir"), { recursive: true });
  await sleep(5);
  expect(await guest.set("order", "42")).toBe(true);
  await owner.exited;
  expect([await guest.get("order"), await guest.dbsize()]).toEqual(["42", 50_001]);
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
  const finish = await new Promise((started) => {
    owner.namespace("n").fetch("k", () => new Promise(started), { timeoutMs: Number.POSITIVE_INFINITY });
  });
  const script = `say((await cache.namespace("n").fetch("k", () => 1, { timeoutMs: 50 }).catch((error) => error)).code);`;
  const guest = await startProcess({ dir }, script);
  expect([await guest.next(), await guest.exited]).toEqual(["LOAD_TIMEOUT", 0]);
  finish(1);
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

  test("after a kill, what never ran is sent again, in order", async () => {
    const { owner, guest } = await frozenOwner();
    const calls = [guest.get("b"), guest.incr("n"), guest.call("SELECT", 0)];
    await nextTurn();
    calls.push(guest.get("a"), guest.set("a", "2"));
    const outcomes = Promise.all(calls.map(failureOf));
    await owner.kill();
    const [read, write, selected, ...later] = await outcomes;
    expect([selected, read, ...later]).toEqual([{ gave: "OK" }, { gave: undefined }, { gave: "1" }, { gave: true }]);
    expect([write, await guest.get("n")]).toEqual([{ gave: 1 }, "1"]);
  });

  /** An owner that kills itself as the write of "fatal" goes to the log. */
  const dyingOwner = (dir, when) =>
    startProcess(
      { dir },
      `const fs = (await import("node:fs")).default;
      for (const name of ["writeSync", "writevSync"]) {
        const write = fs[name];
        fs[name] = (fd, data, ...rest) => {
          const isFatal = [data].flat().some((part) => String(Buffer.from(part)).includes("$5\\r\\nfatal"));
          if (isFatal && ${when === "before"}) process.kill(process.pid, "SIGKILL");
          const result = write(fd, data, ...rest);
          if (isFatal) process.kill(process.pid, "SIGKILL");
          return result;
        };
      }
      say(); await heard();`,
    );

  test("a write that was in the owner's memory and not in its log is sent again", async () => {
    const dir = tempDir();
    const owner = await dyingOwner(dir, "before");
    await owner.next();
    const guest = await share(dir);
    expect([await guest.incr("other"), await guest.incr("fatal"), await owner.exited]).toEqual([1, 1, "SIGKILL"]);
  });

  test("a write whose reply was lost is in doubt, and runs once", async () => {
    const dir = tempDir();
    const owner = await dyingOwner(dir, "after");
    await owner.next();
    const guest = await share(dir);
    const [read, write] = await Promise.all([guest.get("b"), guest.incr("fatal")].map(failureOf));
    expect(write).toBeInstanceOf(OwnerError);
    expect(write).toMatchObject({ code: "OUTCOME_UNKNOWN", pid: owner.pid });
    expect([read, await guest.get("fatal")]).toEqual([{ gave: undefined }, "1"]);
  });

  test("with the AOF off a kill leaves a write in doubt, and the next save says what was lost", async () => {
    const options = { dir: tempDir(), appendonly: false };
    const owner = await startProcess(options);
    const warnings = [];
    const guest = await share(options.dir, { onWarning: ({ code }) => warnings.push(code) });
    const saver = await share(options.dir, { onWarning: ({ code }) => warnings.push(code) });
    await saver.set("saved", "1");
    await saver.save();
    await guest.set("lost", "1");
    owner.signal("SIGSTOP");
    await untilFrozen(owner);
    const write = failureOf(guest.incr("n"));
    await nextTurn();
    await owner.kill();
    expect(await write).toMatchObject({ code: "OUTCOME_UNKNOWN" });
    await expect(guest.save()).rejects.toThrow(/may lack earlier writes/);
    await Promise.all([guest.save(), saver.save()]);
    expect([await guest.mget("saved", "lost"), warnings]).toEqual([["1", undefined], ["WRITES_LOST"]]);
  });

  test("hits go on while the owner is frozen, also behind a write of another key", async () => {
    const dir = tempDir();
    const owner = await startProcess({ dir }, `await cache.set("a", "1"); say(); await heard();`);
    await owner.next();
    const guest = await share(dir);
    await guest.get("a");
    owner.signal("SIGSTOP");
    await untilFrozen(owner);
    const waiting = [guest.set("b", "1"), guest.get("c")];
    await nextTurn();
    expect(await guest.get("a")).toBe("1");
    waiting.push(guest.set("a", "2"));
    await nextTurn();
    waiting.push(guest.get("a"));
    owner.signal("SIGCONT");
    expect(await Promise.all(waiting)).toEqual([true, undefined, true, "2"]);
  });

  test("copies outlast a read that timed out, and not a write that may yet run", async () => {
    const dir = tempDir();
    const owner = await startProcess({ dir }, `await cache.set("a", "1"); say(); await heard();`);
    await owner.next();
    const options = { commandTimeoutMs: 500 };
    const [reader, writer] = [await eventually(() => share(dir, options)), await eventually(() => share(dir, options))];
    await eventually(() => Promise.all([reader.get("a"), writer.get("a"), reader.get("a"), writer.get("a")]));
    owner.signal("SIGSTOP");
    await untilFrozen(owner);
    const failures = await Promise.all([reader.get("b"), writer.set("a", "2")].map(failureOf));
    expect(failures.map(({ code }) => code)).toEqual(["OWNER_FROZEN", "OUTCOME_UNKNOWN"]);
    expect([await reader.get("a"), (await failureOf(writer.get("a"))).code]).toEqual(["1", "OWNER_FROZEN"]);
    await owner.kill();
    await eventually(() => writer.set("a", "3"));
    expect(await eventually(() => reader.get("a"))).toBe("3");
  });

  test.each(["open", "openShared"])("a guest that never yields sees what %s() writes after a kill", async (how) => {
    const dir = tempDir();
    const owner = await startProcess({ dir }, `await cache.set("a", "old"); say(); await heard();`);
    await owner.next();
    const guest = await share(dir);
    await guest.get("a");
    void owner.kill();
    const script = `const cache = await (await import(${JSON.stringify(PACKAGE_URL)})).${how}(${JSON.stringify({ dir, lockTimeoutMs: 60_000 })});
      await cache.set("a", "new"); await cache.flush(); process.kill(process.pid, "SIGKILL");`;
    expect(spawnSync(process.execPath, ["--input-type=module", "--eval", script]).signal).toBe("SIGKILL");
    // So that it is the file's end that tells, and not the look at its path.
    const look = vi.spyOn(ChangeReader.prototype, "catchUp");
    look.mockImplementationOnce(function () {
      look.mockRestore();
      return this.catchUp(0);
    });
    expect(await guest.get("a")).toBe("new");
  });

  test("the options of a killed process end with it", async () => {
    const dir = tempDir();
    const owner = await share(dir);
    const guest = await startProcess({ dir, maxKeys: 5 });
    expect(await owner.call("CONFIG", "GET", "max-keys")).toEqual(["max-keys", "5"]);
    await guest.kill();
    await eventually(async () => expect(await owner.call("CONFIG", "GET", "max-keys")).toEqual(["max-keys", "0"]));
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
