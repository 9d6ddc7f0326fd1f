/** Where settings reach the engine. */
import { nextTurn } from "../base/slices.js";
import * as lazyHelp from "../commands/help.js";
import * as lazyConfigCommands from "../config/config-commands.js";
import type { SettingName } from "../config/settings.js";
import { loadCompressor } from "./compressor.js";
import * as lazyInfoCommand from "./info/info-command.js";
import * as lazyKeyCommands from "./info/key-commands.js";
import type { Store } from "./store.js";

const LIMIT_SETTINGS: readonly SettingName[] = [
  "maxmemory",
  "maxKeys",
  "maxmemoryPolicy",
  "maxmemorySamples",
  "lfuLogFactor",
  "lfuDecayTime",
];

/** Applies the settings to the engine, now and as they change, and adds CONFIG, INFO, MEMORY and OBJECT. Runs before loading. */
export async function configureStore(store: Store): Promise<void> {
  const { config, engine } = store;
  const { settings } = config;
  const follow = (names: readonly SettingName[], apply: () => void): void => {
    apply();
    for (const name of names) config.onChange(name, apply);
  };

  follow(LIMIT_SETTINGS, () =>
    engine.inUnit("client", () =>
      engine.limit.configure({
        maxBytes: settings.maxmemory,
        maxKeys: settings.maxKeys,
        policy: settings.maxmemoryPolicy,
        samples: settings.maxmemorySamples,
        lfuLogFactor: settings.lfuLogFactor,
        lfuDecayMinutes: settings.lfuDecayTime,
      }),
    ),
  );
  follow(["ttlJitter", "lazyfreeLazyExpire", "lazyfreeLazyEviction"], () => {
    engine.ttlJitter = settings.ttlJitter;
    engine.routine.end();
    engine.expiryCommand = settings.lazyfreeLazyExpire ? "UNLINK" : "DEL";
    engine.evictionCommand = settings.lazyfreeLazyEviction ? "UNLINK" : "DEL";
  });
  follow(["busyReplyThreshold"], () => {
    engine.scriptTimeLimitMs = settings.busyReplyThreshold;
  });
  if (settings.compression) {
    const compressor = await loadCompressor();
    follow(["compressionThreshold"], () => engine.strings.use(compressor, settings.compressionThreshold));
  }

  const reporter = store.info;
  engine.commands.addLater(/^(OBJECT|INFO|MEMORY|CONFIG)/, (table) => {
    const { helpCommand } = lazyHelp;
    table
      .add("generic", [...lazyKeyCommands.objectCommands, helpCommand("OBJECT")])
      .add("server", [lazyInfoCommand.infoCommand(reporter), ...lazyKeyCommands.memoryCommands, helpCommand("MEMORY")])
      .add("server", [...lazyConfigCommands.configCommands(config, () => reporter.reset()), helpCommand("CONFIG")]);
  });
}

/** A cache that closed full may load as a little more, which is no cause for a warning. */
const LOAD_TOLERANCE = 1.02;

const inMib = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MiB`;

/** Sets a `maxmemory` that nobody has stated. It gives way to what the store holds already. */
export function applyDefaultLimit({ config, engine, warnings }: Store, defaultBytes: number): void {
  while (engine.memory.releaseSome());
  const { usedBytes } = engine.memory;
  const isOver = defaultBytes > 0 && usedBytes > defaultBytes * LOAD_TOLERANCE;
  config.set("maxmemory", isOver ? usedBytes : defaultBytes);
  if (!isOver) return;
  const problem = `The data in ${config.settings.dir} takes ${inMib(usedBytes)}, and the default limit is ${inMib(defaultBytes)}.`;
  warnings.warn(
    "OVER_DEFAULT_LIMIT",
    `${problem} It is all loaded, and the cache is full. Set maxmemory to give it room.`,
  );
}

/** Runs `load`, and evicts down to a limit that the user has stated. */
export async function loadWithinLimit(store: Store, load: () => Promise<void>): Promise<void> {
  const { config, engine, background } = store;
  const defaultBytes = config.stated.has("maxmemory") ? 0 : config.settings.maxmemory;
  if (defaultBytes > 0) config.set("maxmemory", 0);
  await load();
  if (defaultBytes > 0) applyDefaultLimit(store, defaultBytes);
  while (engine.limit.needsUpkeep) {
    engine.inUnit("client", () => background.slice((hasTime) => engine.limit.runSlice(hasTime)));
    await nextTurn();
  }
}
