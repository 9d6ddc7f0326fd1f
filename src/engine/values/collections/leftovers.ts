/**
 * Members that a large removal took from a sorted set's order, and left in its index by name, where they lie scattered.
 * The order tells them from live ones, and a sweep in background slices frees them.
 */
import { hasHeadroom } from "../../memory/headroom.js";
import type { RecordTree } from "./record-tree.js";
import type { Records } from "./records.js";
import { AFTER_ALL_NAMES, type Run } from "./run.js";

const LEAVES_PER_STEP = 8;

export class Leftovers {
  /** Every leftover has a score within these. */
  private minScore = Number.POSITIVE_INFINITY;
  private maxScore = Number.NEGATIVE_INFINITY;
  private nextRank = 0;
  private isSweeping = false;
  private isCancelled = false;

  constructor(
    private readonly byScore: Records,
    private readonly byName: RecordTree,
  ) {}

  get areGone(): boolean {
    return this.isCancelled || this.byName.size === this.byScore.size;
  }

  /** Members with scores in this range have left the order. */
  add(minScore: number, maxScore: number): void {
    this.minScore = Math.min(this.minScore, minScore);
    this.maxScore = Math.max(this.maxScore, maxScore);
    if (this.isSweeping) return;
    this.isSweeping = true;
    this.byName.memory.releaseLater(() => {
      this.isSweeping = this.sweepSome();
      return !this.isSweeping;
    });
  }

  /** Whether a record of the index is one. It moves the position in the order. */
  has(run: Run): boolean {
    return this.hasScoreOf(run) && !this.byScore.search(run.valueAsDouble(), run.name());
  }

  /** For a clone of the set. */
  copyTo(other: Leftovers): void {
    other.add(this.minScore, this.maxScore);
  }

  /** Before the index is released. */
  cancel(): void {
    this.isCancelled = true;
  }

  private hasScoreOf(run: Run): boolean {
    const score = run.valueAsDouble();
    return score >= this.minScore && score <= this.maxScore;
  }

  /** Tells a leftover, mostly without a search: only where live members have these scores too is one needed. */
  private quickTest(): (run: Run) => boolean {
    const { byScore } = this;
    byScore.search(this.minScore, "");
    const start = byScore.rank;
    byScore.search(this.maxScore, AFTER_ALL_NAMES);
    const end = byScore.rank;
    if (start === end) return (run) => this.hasScoreOf(run);
    const [lowest, highest] = [start, end - 1].map((rank) => byScore.seek(rank).keyAt(byScore.run.index));
    return (run) => {
      const score = run.valueAsDouble();
      return score < lowest || score > highest ? this.hasScoreOf(run) : this.has(run);
    };
  }

  /** Returns whether to go on. Writes in between shift the ranks, so it goes round until none is left. */
  private sweepSome(): boolean {
    if (this.areGone || !hasHeadroom()) return false; // They do no harm until the next large removal takes them.
    if (this.nextRank >= this.byName.size) this.nextRank = 0;
    this.nextRank = this.byName.removeWhere(this.quickTest(), this.nextRank, LEAVES_PER_STEP);
    return !this.areGone;
  }
}
