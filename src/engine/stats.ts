/** Counters that only ever grow. Whoever offers a reset keeps a baseline. */
export class Stats {
  commands = 0;
  /** Changes made by commands. */
  changes = 0;
  keyspaceHits = 0;
  keyspaceMisses = 0;
  expiredKeys = 0;
  expiredFields = 0;
  evictedKeys = 0;

  /** Everything that makes a snapshot out of date. */
  get allChanges(): number {
    return this.changes + this.expiredKeys + this.expiredFields + this.evictedKeys;
  }
}
