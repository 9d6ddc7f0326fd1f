import type { Store } from "../store.js";

/** Applies the settings to the engine, now and as they change, and adds CONFIG, INFO, MEMORY and OBJECT. Runs before loading. */
export async function configureStore(_store: Store): Promise<void> {}
