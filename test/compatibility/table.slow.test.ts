/** Each cell of the table in docs/redis.md is a trial against the real server. */
import { describe, expect, test } from "vitest";
import { readPage } from "../package/markdown.js";
import { findServer } from "../support/redis.js";
import { SERVERS } from "./features.js";
import { trials } from "./trials.js";

const rows = readPage("docs/redis.md")
  .split("\n")
  .map((line) => line.split("|").map((cell) => cell.trim()));
const headings = rows.find(([, first]) => first === "Server");

for (const server of SERVERS) {
  describe.skipIf(!findServer(server.name))(server.title, () => {
    test.each(headings.slice(2, -1))("%s", async (heading) => {
      const promised = rows.find(([, first]) => first === server.title)[headings.indexOf(heading)];
      expect(await trials[heading](server)).toBe(promised);
    });
  });
}
