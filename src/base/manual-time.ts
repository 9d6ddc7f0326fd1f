/** How a store learns that its `now` is a ManualClock's, which then drives what real timers otherwise would. */

/** From the global registry, since the clock may come from the package's other build. */
export const MOVE_LISTENERS: unique symbol = Symbol.for("ebbdb.clockMoveListeners");

/** The functions that a ManualClock calls each time it has been moved. Undefined for any other clock. */
export const moveListenersOf = (now: (() => number) | undefined): Set<() => void> | undefined =>
  (now as { [MOVE_LISTENERS]?: Set<() => void> } | undefined)?.[MOVE_LISTENERS];
