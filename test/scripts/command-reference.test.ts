import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { LEFT_OUT } from "../../scripts/command-reference/left-out.js";
import { allCommands, renderReference } from "../../scripts/command-reference/render.js";
import { projectRoot } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";

test("docs/commands.md is current", async () => {
  const page = readFileSync(join(projectRoot, "docs", "commands.md"), "utf8").replaceAll("\r\n", "\n");
  expect(page, "run `npm run docs:commands`").toBe(renderReference(await allCommands()));
});

test.skipIf(noRedis)("each of Redis's commands is either in the table or listed as left out", async () => {
  const redis = await startRedis();
  const names = (await redis.call("COMMAND", "LIST")).map((name) => name.toUpperCase().replace("|", " "));
  const leaves = names.filter((name) => !names.some((other) => other.startsWith(`${name} `)));
  const isAmong = (listed) => (name) => listed.includes(name) || listed.includes(name.split(" ")[0]);
  const declared = (await allCommands()).map(({ command }) => command.name);
  const isDeclared = isAmong([...declared, "DEBUG"]); // Redis does not list DEBUG's subcommands.
  const isLeftOut = isAmong(LEFT_OUT.flatMap((each) => each.names));
  expect(leaves.filter((name) => isDeclared(name) === isLeftOut(name)).sort()).toEqual([]);
});
