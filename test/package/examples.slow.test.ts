import { expect, test } from "vitest";
import { node } from "../../scripts/platforms/shell.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { manifest } from "./install.js";

test("the demo tells the whole story", async () => {
  // The script builds first, which the test setup has done.
  const output = await node(projectRoot, /&& node (\S+)$/.exec(manifest.scripts.demo)[1]);
  expect(output).toContain("ended by SIGKILL");
  expect(output).toMatch(
    /recovered from: aof\nuser:1 .*Ada.*\norders +100\nquote +41\.50 \(3\d{3} s left.*\nlogin-code +undefined/,
  );
  expect(output).toMatch(/SET login-code 493817 PXAT \d+.*\n.*DEL login-code/);
  expect(output).toMatch(/Keys +3\n/);
});

test("the embed example loads once, and remembers across runs", async () => {
  const dir = tempDir();
  expect(await node(projectRoot, "examples/embed.js", dir)).toMatch(/^loading user 1.*\nvisit 1: Ada has 10 points/);
  expect(await node(projectRoot, "examples/embed.js", dir)).toMatch(/^visit 2: Ada has 20 points/);
});

test("the inspect example reads a dump", async () => {
  const output = await node(projectRoot, "examples/inspect.js");
  expect(output).toMatch(/Keys +502\n/);
  expect(output).toContain('"key":"user:1","type":"hash"');
});

test("the replay example undoes a mistake, and cuts the power", async () => {
  expect(await node(projectRoot, "examples/replay.js")).toMatch(/balance was 100\n.* each of [1-9]\d+ power cuts/);
});

test("the queue example does the jobs of a process that was killed", async () => {
  expect(await node(projectRoot, "examples/queue.js")).toMatch(
    /SIGKILL, and left 3 jobs\n(mailing \w+\n){2}mailing edsger/,
  );
});

test("the limit and the lock of the example hold across its workers", async () => {
  expect(await node(projectRoot, "examples/limit-and-lock.js")).toContain("12 of 30 requests were served");
});
