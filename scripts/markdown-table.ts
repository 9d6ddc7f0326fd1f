/** Padded as the formatter pads it, so that a page passes the lint as it is written. The first row is the heading. */
export function markdownTable([head, ...body]: readonly (readonly string[])[]): string {
  const widths = head.map((heading, column) => Math.max(heading.length, ...body.map((cells) => cells[column].length)));
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}
