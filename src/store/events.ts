import { isPromise } from "node:util/types";
import { messageOf } from "../base/errors.js";
import { outsideRequest } from "../base/slices.js";
import type { Warnings } from "../base/warnings.js";
import type { DiskEvents } from "../directory/live-store.js";

/** What a store can report, by event name. Each part of the cache declares its own by merging into this interface. */
export interface StoreEvents extends DiskEvents {
  /** A listener threw. Without a listener for this event, what it threw becomes a warning. */
  listenerError: { readonly event: string; readonly error: unknown };
}

export type Listener<Name extends keyof StoreEvents> = (event: StoreEvents[Name]) => void;

interface Subscription {
  readonly listener: Listener<never>;
  readonly once: boolean;
  /** One of ebbdb's own listeners, which tells the user nothing. */
  readonly isInternal: boolean;
}

/** For each event that reports a failure, the warning that takes its place while the user does not listen. */
const WARN_UNHEARD: { [Name in keyof StoreEvents]?: (warnings: Warnings, event: StoreEvents[Name]) => void } = {
  diskError(warnings, { operation, error, refusesWrites }) {
    const outcome = refusesWrites ? "Writes are refused until the disk takes them again." : "The cache goes on.";
    const message = `The disk failed the cache's ${operation}: ${messageOf(error)}. ${outcome}`;
    warnings.warn("DISK_ERROR", message, { cause: error, subject: operation });
  },
  directoryChanged(warnings, { paths, setAside }) {
    const kept = setAside.length > 0 ? ` What was found there is now in ${setAside.join(", ")}.` : "";
    warnings.warn(
      "DIRECTORY_CHANGED",
      `${paths.join(", ")} changed under the cache, which writes its files anew.${kept}`,
    );
  },
  listenerError(warnings, { event, error }) {
    warnings.warn("LISTENER_FAILED", `A listener for "${event}" threw: ${messageOf(error)}`, {
      cause: error,
      subject: event,
    });
  },
  masterLink(warnings, link) {
    if (link.status === "down") warnings.warn("MASTER_LINK_DOWN", link.error.message, { cause: link.error });
  },
  masterCommandFailed(warnings, { command, error }) {
    warnings.warn("MASTER_COMMAND_FAILED", `Could not run the master's ${command}: ${error.message}`, { cause: error });
  },
  serverError(warnings, { error }) {
    warnings.warn("SERVER_ERROR", `The cache's server met an error: ${messageOf(error)}`, { cause: error });
  },
};

/** Holds events back until the engine is between units, so that a listener may run commands. */
export class EventQueue {
  private readonly listeners = new Map<keyof StoreEvents, readonly Subscription[]>();
  private queued: { name: keyof StoreEvents; event: unknown }[] = [];
  private isDelivering = false;

  constructor(
    private readonly isInUnit: () => boolean,
    private readonly warnings: Warnings,
  ) {}

  on<Name extends keyof StoreEvents>(
    name: Name,
    listener: Listener<Name>,
    { once = false, isInternal = false } = {},
  ): void {
    this.listeners.set(name, [
      ...(this.listeners.get(name) ?? []),
      { listener: listener as Listener<never>, once, isInternal },
    ]);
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
    if (this.queued.length > 0 && !this.isDelivering) this.deliverQueued();
  }

  private deliverQueued(): void {
    this.isDelivering = true;
    while (this.queued.length > 0) {
      const batch = this.queued;
      this.queued = [];
      outsideRequest(() => {
        for (const { name, event } of batch) this.callListeners(name, event);
      });
    }
    this.isDelivering = false;
  }

  private callListeners(name: keyof StoreEvents, event: unknown): void {
    const report = (error: unknown): void => {
      if (name === "listenerError") WARN_UNHEARD.listenerError?.(this.warnings, { event: name, error });
      else this.emit("listenerError", { event: name, error });
    };
    const subscriptions = this.listeners.get(name) ?? [];
    if (subscriptions.every(({ isInternal }) => isInternal)) WARN_UNHEARD[name]?.(this.warnings, event as never);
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
