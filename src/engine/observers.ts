/**
 * Those who want to hear of one kind of thing that the engine does. They are called in the middle of a command, so they
 * may only take notes. Reporting costs time, so the engine asks `isHeard` first, and observers leave when they can.
 */
export class Observers<Args extends readonly unknown[]> {
  isHeard = false;
  private observers: readonly ((...args: Args) => void)[] = [];

  constructor(private readonly onToggle?: () => void) {}

  /** Adds or removes an observer. One that is added twice is still called once. */
  toggle(observer: (...args: Args) => void, isWanted: boolean): void {
    if (this.observers.includes(observer) === isWanted) return;
    this.observers = isWanted ? [...this.observers, observer] : this.observers.filter((each) => each !== observer);
    this.isHeard = this.observers.length > 0;
    this.onToggle?.();
  }

  tell(...args: Args): void {
    if (this.isHeard) for (const observer of this.observers) observer(...args);
  }

  /** Runs `work` with nobody listening. */
  muted<Result>(work: () => Result): Result {
    this.isHeard = false;
    try {
      return work();
    } finally {
      this.isHeard = this.observers.length > 0;
    }
  }
}
