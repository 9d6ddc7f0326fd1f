/**
 * Lays rows out in columns. `alignment` has a letter for each column, "l" or "r".
 * Put keys in the last column: it is never padded, so their width on screen does not matter.
 */
export function formatTable(alignment: string, rows: readonly (readonly string[])[], indent = "  "): string[] {
  const widths = [...alignment].map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    alignment[column] === "r" ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return rows.map((row) => (indent + row.map(pad).join("  ")).trimEnd());
}
