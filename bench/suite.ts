/** What a file in trials/ exports: the runs to make, and which of their figures are set side by side. */
import type { Figures } from "./workload.js";

export interface Step {
  readonly contender: string;
  /** Runs in a process of its own, with `--expose-gc`, in the project's root. `dir` is an empty folder on a real disk. */
  readonly run: (dir: string) => Promise<Figures>;
}

export interface Row {
  readonly label: string;
  readonly figure: string;
  /** Default: "ebbdb". */
  readonly ours?: string;
  /** Of several, the row shows the best. */
  readonly peer?: string | readonly string[];
  /** Default: `figure`. */
  readonly peerFigure?: string;
  /** For a time or a size. Its ratio is turned over, so that above 1 is ahead in every row. */
  readonly lessIsBetter?: boolean;
  /** The least ratio that we aim for. In a row with no peer, the worst figure. */
  readonly target?: number;
  /** Puts the row in the README. Rows that share this and their peer are summed up as one range of ratios. */
  readonly headline?: string;
}

export interface Suite {
  /** For the command line. */
  readonly name: string;
  /** The heading of its table. */
  readonly title: string;
  readonly steps: readonly Step[];
  /** The steps of a round run in order on one folder. Otherwise each has its own, and the order turns each round. */
  readonly sharesFolder?: boolean;
  /** For runs too long to repeat. */
  readonly runsOnce?: boolean;
  /** Runs only when it is named. */
  readonly isOptional?: boolean;
  readonly rows: readonly Row[];
}

export const step = (contender: string, run: Step["run"]): Step => ({ contender, run });

/** The same row against each of several peers. */
export const against = (peers: readonly string[], row: Row): Row[] => peers.map((peer) => ({ ...row, peer }));
