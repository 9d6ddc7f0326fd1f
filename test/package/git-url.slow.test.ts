import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { node, run } from "../../scripts/platforms/shell.js";
import { findProgram, tempDir } from "../support/environment.js";
import { copySources, createApp, ebbdbIn, manifest } from "./install.js";

// npm installs every development dependency and builds, which is too slow for every run.
const git = process.env.TEST_GIT_INSTALL ? findProgram("git") : undefined;
if (!process.env.TEST_GIT_INSTALL) process.stderr.write("SKIPPED: TEST_GIT_INSTALL=1 also tests installing from git\n");

test.skipIf(!git)("installed from a git URL, it builds itself and runs", { timeout: 600_000 }, async () => {
  const repository = copySources(join(tempDir(), "ebbdb"));
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap((s) => ["-c", s]);
  await run(repository, git, "init");
  await run(repository, git, "add", ".");
  await run(repository, git, ...settings, "commit", "--no-verify", "-m", "test");

  const app = await createApp(tempDir(), `git+${pathToFileURL(repository)}`);
  expect(await node(app, "visit.mjs", "data")).toBe("1\n");
  expect(await node(app, "visit.cjs", "data")).toBe("2\n");
  expect(await ebbdbIn(app, "--version")).toBe(`${manifest.version}\n`);
});
