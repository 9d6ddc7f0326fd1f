import { hostname } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { LockedError, open } from "../../src/entries/index.js";
import { openShared } from "../../src/sharing/open-shared.js";
import { writeCard } from "../../src/sharing/rendezvous.js";
import { openForTest } from "../support/disk.js";
import { tempDir } from "../support/environment.js";
import { failureOf, share } from "./support.js";

/** Holds the lock in another's name. */
function heldBy(line) {
  const dir = tempDir();
  onTestFinished(nodeFileSystem.lock(join(dir, "ebbdb.lock"), line).release);
  return dir;
}

test("open() fails at once, and points to openShared()", async () => {
  const error = await failureOf(open({ dir: heldBy(`pid 7 on ${hostname()} since then`) }));
  expect(error).toBeInstanceOf(LockedError);
  expect(error.message).toMatch(/in use by pid 7 .*openShared\(\).*lockTimeoutMs/);
});

test("LOCKED says when the holder is this very process, and when it shares", async () => {
  const [plain, shared] = [tempDir(), tempDir()];
  await openForTest({ dir: plain });
  await share(shared);
  await expect(open({ dir: plain })).rejects.toThrow(/this very process.*reloaded.*openShared\(\)/);
  await expect(open({ dir: shared })).rejects.toThrow(/this very process.*use openShared\(\) here too/);
  await expect(open({ dir: heldBy(`pid ${process.pid} on elsewhere since then`) })).rejects.not.toThrow(/very process/);
});

test.each([open, openShared])("%o waits for the lock for lockTimeoutMs", async (opening) => {
  const dir = tempDir();
  const first = await openForTest({ dir });
  first.set("a", "1");
  const patient = opening({ dir, lockTimeoutMs: 100_000 });
  const startMs = performance.now();
  const options = opening === open ? {} : { commandTimeoutMs: 20 };
  expect(await failureOf(opening({ dir, lockTimeoutMs: 300, ...options }))).toBeInstanceOf(LockedError);
  expect(performance.now() - startMs).toBeGreaterThanOrEqual(300);
  await first.close();
  const second = await patient;
  expect(await second.get("a")).toBe("1");
  await second.close();
});

test("a shared owner on another machine is LOCKED", async () => {
  const dir = heldBy("pid 7 on elsewhere since then, shared");
  await expect(openShared({ dir, lockTimeoutMs: 0 })).rejects.toThrow(/is locked.*elsewhere.*one machine/);
});

test("a holder that could not write its name is LOCKED", async () => {
  await expect(openShared({ dir: heldBy(""), lockTimeoutMs: 0 })).rejects.toBeInstanceOf(LockedError);
});

test("an owner that never begins to listen counts as frozen", async () => {
  const dir = heldBy(`pid 7 on ${hostname()} since then, shared`);
  await expect(openShared({ dir, commandTimeoutMs: 200 })).rejects.toMatchObject({ code: "OWNER_FROZEN", pid: 7 });
});

test("a release that speaks another protocol is named, and its leftovers stop nobody", async () => {
  const card = { protocol: 99, version: "9.0.0", pid: 7 };
  const [held, free] = [heldBy(`pid 7 on ${hostname()} since then, shared`), tempDir()];
  for (const dir of [held, free]) writeCard(dir, card);
  await expect(openShared({ dir: held, lockTimeoutMs: 0 })).rejects.toMatchObject({
    code: "OWNER_INCOMPATIBLE",
    message: expect.stringMatching(/pid 7, runs ebbdb 9\.0\.0 \(protocol 99\), which ebbdb \d.* cannot talk to/),
  });
  expect((await share(free)).isOwner).toBe(true);
});
