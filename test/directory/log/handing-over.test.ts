/** When a write is in the log, and what is said when it never gets there. */
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { incrPath, Machine, openForTest, stringsOf } from "../../support/disk.js";
import { projectRoot, tempDir } from "../../support/environment.js";
import { runWithCache } from "../../support/process.js";

const SLEEP_3_MS = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);";
const KILL = 'process.kill(process.pid, "SIGKILL");';

describe("on a simulated disk", () => {
  test("the first write of a burst is handed over at once, and the rest before whoever awaits it goes on", async () => {
    const machine = new Machine();
    const cache = await machine.open();
    for (const key of ["a", "b", "c"]) cache.set(key, "1");
    expect(machine.commandsIn(incrPath())).toEqual(["SET a 1"]);
    await undefined;
    expect(machine.commandsIn(incrPath())).toEqual(["SET a 1", "SET b 1", "SET c 1"]);
  });

  test("real time plays no part", async () => {
    const countOperations = async (pauseMs) => {
      const machine = new Machine();
      await machine.run((cache) => {
        for (let i = 0; i < 5; i++) {
          cache.incr("n");
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pauseMs);
        }
      });
      return machine.disk.operationCount;
    };
    expect(await countOperations(3)).toBe(await countOperations(0));
  });
});

test.each([
  ["with pauses between, that never yields", `for (let i = 0; i < 20; i++) { ${SLEEP_3_MS} cache.incr("n"); }`],
  ["that awaits each write, and gives the event loop no turn", 'for (let i = 0; i < 20; i++) await cache.incr("n");'],
  ["that awaits a whole burst", 'for (let i = 0; i < 20; i++) cache.incr("n"); await null;'],
])("a kill takes nothing from a job %s", async (_, job) => {
  const dir = tempDir();
  await runWithCache({ dir }, job + KILL);
  expect(stringsOf(await openForTest({ dir }))).toEqual({ n: "20" });
});

test.each([
  ["ends by itself", 'cache.set("k", "v");'],
  ["calls process.exit()", 'cache.set("k", "v"); process.exit();'],
  ["writes in its own exit listener", 'process.on("exit", () => cache.set("k", "v")); process.exit();'],
])("with the AOF off, a program that %s keeps its writes", async (_, script) => {
  const options = { dir: tempDir(), appendonly: false };
  expect(await runWithCache(options, script)).toMatchObject({ code: 0 });
  expect(stringsOf(await openForTest(options))).toEqual({ k: "v" });
});

test.skipIf(process.platform === "win32").each([true, false])(
  "writes that are lost at exit are reported once on standard error, with appendonly %s",
  (appendonly) => {
    const dir = tempDir();
    const job = `import { open } from "${pathToFileURL(join(projectRoot, "dist/esm/entries/index.js"))}";
      import { randomBytes } from "node:crypto";
      const cache = await open({ dir: process.argv[1], appendonly: ${appendonly} });
      cache.set("k", randomBytes(20_000));
      process.exit(3);`;
    const limited = ["-c", 'ulimit -f 8; exec "$@"', "sh", process.execPath, "--input-type=module", "-e", job, dir];
    const { status, stderr } = spawnSync("sh", limited, { encoding: "utf8" });
    expect(stderr).toMatch(new RegExp(`^ebbdb: the last writes to ${dir} are lost .*EFBIG.*\n$`));
    expect(status).toBe(3);
  },
);
