import { isPromise } from "node:util/types";
import type { DiskEvents } from "../directory/disk-events.js";

/** What a store can report, by event name. Each part of the cache declares its own by merging into this interface. */
export interface StoreEvents extends DiskEvents {
  /** A listener threw. Without a listener for this event, what it threw is dropped. */
  listenerError: { readonly event: string; readonly error: unknown };
}

export type Listener<Name extends keyof StoreEvents> = (event: StoreEvents[Name]) => void;

interface Subscription {
  readonly listener: Listener<never>;
  readonly once: boolean;
}

/** Holds events back until the engine is between units, so that a listener may run commands. */
export class EventQueue {
  private readonly listeners = new Map<keyof StoreEvents, readonly Subscription[]>();
  private queued: { name: keyof StoreEvents; event: unknown }[] = [];
  private isDelivering = false;

  constructor(private readonly isInUnit: () => boolean) {}

  on<Name extends keyof StoreEvents>(name: Name, listener: Listener<Name>, { once = false } = {}): void {
    this.listeners.set(name, [...(this.listeners.get(name) ?? []), { listener: listener as Listener<never>, once }]);
  }

  off<Name extends keyof StoreEvents>(name: Name, listener: Listener<Name>): void {
    const listeners = this.listeners.get(name) ?? [];
    const position = listeners.findLastIndex((each) => each.listener === listener);
    this.listeners.set(
      name,
      listeners.filter((_, i) => i !== position),
    );
  }

  hasListeners(name: keyof StoreEvents): boolean {
    return (this.listeners.get(name)?.length ?? 0) > 0;
  }

  emit<Name extends keyof StoreEvents>(name: Name, event: StoreEvents[Name]): void {
    this.queued.push({ name, event });
    if (!this.isInUnit()) this.deliver();
  }

  deliver(): void {
    if (this.queued.length === 0 || this.isDelivering) return;
    this.isDelivering = true;
    while (this.queued.length > 0) {
      const batch = this.queued;
      this.queued = [];
      for (const { name, event } of batch) this.callListeners(name, event);
    }
    this.isDelivering = false;
  }

  private callListeners(name: keyof StoreEvents, event: unknown): void {
    const report = (error: unknown): void => {
      if (name !== "listenerError") this.emit("listenerError", { event: name, error });
    };
    const subscriptions = this.listeners.get(name) ?? [];
    if (subscriptions.some(({ once }) => once))
      this.listeners.set(
        name,
        subscriptions.filter(({ once }) => !once),
      );
    for (const { listener } of subscriptions) {
      try {
        const result: unknown = listener(event as never);
        // Not `instanceof`: under Jest, the promises of Node's own modules come from another realm.
        if (isPromise(result)) result.catch(report);
      } catch (error) {
        report(error);
      }
    }
  }
}
