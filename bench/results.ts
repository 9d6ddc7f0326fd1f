/** From the figures of each round to a table. */
import { markdownTable } from "../scripts/markdown-table.js";
import type { Row } from "./suites.js";
import type { Figures } from "./workload.js";

export interface Summary {
  readonly median: number;
  /** Half the distance between the lowest and the highest round, as a share of the median. */
  readonly spread: number;
}

export interface Result {
  readonly row: Row;
  readonly ours: Summary;
  readonly peer: Summary | undefined;
}

/** A suite's figures, by contender and name. */
export class Samples {
  private readonly values = new Map<string, number[]>();

  add(contender: string, figures: Figures): void {
    for (const [figure, value] of Object.entries(figures)) {
      if (!Number.isFinite(value)) throw new Error(`${contender} gave no ${figure}`);
      const name = `${contender}/${figure}`;
      this.values.set(name, [...(this.values.get(name) ?? []), value]);
    }
  }

  resultOf(row: Row): Result {
    const peer = row.peer === undefined ? undefined : this.summaryOf(row.peer, row.peerFigure ?? row.figure);
    return { row, ours: this.summaryOf(row.ours ?? "ebbdb", row.figure), peer };
  }

  private summaryOf(contender: string, figure: string): Summary {
    const sorted = this.values.get(`${contender}/${figure}`)?.toSorted((a, b) => a - b);
    if (sorted === undefined) throw new Error(`no trial of ${contender} gives ${figure}`);
    const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
    return { median, spread: median === 0 ? 0 : (sorted[sorted.length - 1] - sorted[0]) / 2 / median };
  }
}

export function formatFigure(value: number): string {
  if (value >= 1e6) return `${(value / 1e6).toPrecision(3)} M`;
  return Number(value.toPrecision(3)).toLocaleString("en-US");
}

function formatSummary({ median, spread }: Summary): string {
  return spread === 0 ? formatFigure(median) : `${formatFigure(median)} ±${Math.round(Math.abs(spread) * 100)}%`;
}

function verdictOf({ atLeast, atMost }: Row, value: number): string {
  if (atLeast !== undefined) return `≥ ${atLeast}: ${value >= atLeast ? "met" : "**missed**"}`;
  return atMost === undefined ? "" : `≤ ${atMost}: ${value <= atMost ? "met" : "**missed**"}`;
}

/** Markdown, with columns lined up for a terminal. */
export function formatTable(results: readonly Result[]): string {
  const header = ["Measure", "ebbdb", "Peer", "Its figure", "Ratio", "Target"];
  const lines = results.map(({ row, ours, peer }) => {
    const compared = peer === undefined ? ours.median : ours.median / peer.median;
    const ratio = Number.isFinite(compared) ? formatFigure(compared) : "";
    const peerCells = peer === undefined ? ["", "", ""] : [row.peer ?? "", formatSummary(peer), ratio];
    return [row.label, formatSummary(ours), ...peerCells, verdictOf(row, compared)];
  });
  return markdownTable([header, ...lines]);
}
