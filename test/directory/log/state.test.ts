import { expect, test } from "vitest";
import { TRANSITIONS } from "../../../src/directory/log/state.js";
import { readPage } from "../../package/markdown.js";

test("the architecture page shows the table of transitions", () => {
  const section = /## The log's states\n(.*?)\n## /s.exec(readPage("docs/architecture.md"))[1];
  const rows = section.match(/^\|.*/gm).slice(2);
  const cellsOf = (row) =>
    row
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim());
  expect(rows.map(cellsOf)).toEqual(TRANSITIONS.map(({ from, to, when }) => [from.join(", "), to, when]));
});
