/** From the figures of each round to tables. */
import { markdownTable } from "../scripts/markdown-table.js";
import type { Row, Suite } from "./suite.js";
import type { Figures } from "./workload.js";

export interface Summary {
  readonly contender: string;
  readonly median: number;
  /** Half the distance between the lowest and the highest round, as a share of the median. Of five or more, each end's last is left out. */
  readonly spread: number;
}

/** A summary is missing where its step failed. */
export interface Result {
  readonly row: Row;
  readonly ours: Summary | undefined;
  readonly peer: Summary | undefined;
}

export interface SuiteResults {
  readonly suite: Suite;
  readonly roundCount: number;
  readonly results: readonly Result[];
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
    const peers = [row.peer ?? []].flat().map((peer) => this.summaryOf(peer, row.peerFigure ?? row.figure));
    const ranked = peers.filter((peer) => peer !== undefined).sort((a, b) => a.median - b.median);
    const best = ranked.length < peers.length ? undefined : ranked.at(row.lessIsBetter ? 0 : -1);
    return { row, ours: this.summaryOf(row.ours ?? "ebbdb", row.figure), peer: best };
  }

  private summaryOf(contender: string, figure: string): Summary | undefined {
    const sorted = this.values.get(`${contender}/${figure}`)?.toSorted((a, b) => a - b);
    if (sorted === undefined) return undefined;
    const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
    const outliers = sorted.length >= 5 ? 1 : 0;
    const range = sorted[sorted.length - 1 - outliers] - sorted[outliers];
    return { contender, median, spread: range === 0 ? 0 : range / 2 / Math.abs(median) };
  }
}

/** Rounds that lie as far apart as their median is large make no figure. */
const isSteady = (summary: Summary | undefined): summary is Summary => summary !== undefined && summary.spread < 0.5;

/** Above 1, ebbdb is ahead. */
export function ratioOf({ row, ours, peer }: Result): number | undefined {
  if (!isSteady(ours) || !isSteady(peer)) return undefined;
  const ratio = row.lessIsBetter ? peer.median / ours.median : ours.median / peer.median;
  return Number.isFinite(ratio) ? ratio : undefined;
}

export function formatFigure(value: number): string {
  if (value >= 1e6) return `${(value / 1e6).toPrecision(3)} M`;
  return Number(value.toPrecision(3)).toLocaleString("en-US");
}

export const formatRatio = (ratio: number): string => (ratio < 10 ? ratio.toFixed(2) : formatFigure(Math.round(ratio)));

function formatSummary(summary: Summary | undefined): string {
  if (summary === undefined) return "failed";
  const { median, spread } = summary;
  if (!isSteady(summary)) return "unsteady";
  return spread < 0.005 ? formatFigure(median) : `${formatFigure(median)} ±${Math.round(spread * 100)}%`;
}

function verdictOf(result: Result): string {
  const { target, peer, lessIsBetter } = result.row;
  if (target === undefined) return "";
  const value = peer === undefined ? result.ours?.median : ratioOf(result);
  if (value === undefined) return `${target}: not shown`;
  const isMet = peer === undefined && lessIsBetter ? value <= target : value >= target;
  return `${target}: ${isMet ? "met" : "MISSED"}`;
}

/** Markdown, with columns lined up for a terminal. */
export function formatTable(results: readonly Result[], { withTargets = false } = {}): string {
  const lines = results.map((result) => {
    const { row, ours, peer } = result;
    const ratio = ratioOf(result);
    const peerCells = row.peer === undefined ? ["", ""] : [peer?.contender ?? String(row.peer), formatSummary(peer)];
    return [row.label, formatSummary(ours), ...peerCells, ratio ? formatRatio(ratio) : "", verdictOf(result)];
  });
  const table = [["Measure", "ebbdb", "Peer", "Its figure", "Ratio", "Target"], ...lines];
  return markdownTable(table.map((cells) => (withTargets ? cells : cells.slice(0, -1))));
}

/** Stores that keep nothing through a restart. They are listed after those that do ebbdb's job. */
const isInMemory = ({ row }: Result): boolean => /lru-cache|cache-manager/.test(String(row.peer));

/** One line for each headline, with the range of its rows' ratios. */
export function formatHeadlines(results: readonly Result[]): string {
  const ranked = results.toSorted((a, b) => Number(isInMemory(a)) - Number(isInMemory(b)));
  const byTitle = new Map<string, Result[]>();
  for (const result of ranked) {
    const title = JSON.stringify([result.row.headline, [result.row.peer ?? []].flat()]);
    if (result.row.headline !== undefined) byTitle.set(title, [...(byTitle.get(title) ?? []), result]);
  }
  const lines = [...byTitle.values()].map((group) => {
    const { headline = "", peer = [] } = group[0].row;
    const peers = typeof peer === "string" || peer.length < 2 ? String(peer) : `The best of ${peer.join(", ")}`;
    const ratios = group.flatMap((result) => ratioOf(result) ?? []);
    const ends = new Set(ratios.length === 0 ? [] : [Math.min(...ratios), Math.max(...ratios)].map(formatRatio));
    return [headline, peers, ratios.length < group.length ? "unsteady" : [...ends].join(" to ")];
  });
  return markdownTable([["Work", "Against", "Ratio"], ...lines]);
}
