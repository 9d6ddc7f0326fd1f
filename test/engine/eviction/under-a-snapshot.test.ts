import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Session } from "../../../src/engine/session.js";
import { open } from "../../../src/entries/index.js";
import { SimulatedDisk } from "../../../src/entries/testing.js";
import { Store } from "../../../src/store/store.js";
import { callerFor } from "../../support/engine.js";

const MIB = 2 ** 20;

test.each([20_000, 100_000])(
  "a save keeps pace with writes of %d bytes that turn a full cache over, and still holds its own moment",
  async (valueBytes) => {
    const options = {
      dir: "data",
      fileSystem: new SimulatedDisk(),
      appendonly: false,
      save: "",
      rdbcompression: false,
    };
    const store = await Store.open({ ...options, maxmemory: 64 * MIB, maxmemoryPolicy: "allkeys-lru" });
    const { engine } = store;
    const call = callerFor(new Session(engine));
    let count = 0;
    const write = (totalBytes) => {
      for (let bytes = 0; bytes < totalBytes; bytes += valueBytes)
        call("SET", ++count, String(count).padEnd(valueBytes));
    };
    write(70 * MIB);
    let isSaving = true;
    const saved = store.persistence.save().finally(() => (isSaving = false));
    const { walks } = engine.database(0).table;
    while (walks.length === 0) await nextTurn();
    const keys = call("KEYS", "*").sort();
    let peakBytes = 0;
    for (let turn = 0; isSaving && turn < 60; turn++) {
      write(2 * MIB);
      peakBytes = Math.max(peakBytes, engine.memory.usedBytes + (walks[0]?.waitingBytes ?? 0));
      await nextTurn();
    }
    await saved;
    await store.close({ save: false });
    expect(peakBytes).toBeLessThan(84 * MIB);
    await using reopened = await open(options);
    expect(reopened.keys().sort()).toEqual(keys);
    expect(keys.filter((key) => reopened.get(key) !== key.padEnd(valueBytes))).toEqual([]);
  },
);
