import { DEFAULT_SETTINGS, type Settings } from "./settings.js";

/** What `open()` takes. */
export type Options = Partial<Settings> & {
  now?: () => number;
  fileSystem?: unknown;
};

/** The settings in force, and who must hear when one changes. */
export class Config {
  private readonly listeners = new Map<keyof Settings, (() => void)[]>();

  constructor(readonly settings: Readonly<Settings>) {}

  onChange(name: keyof Settings, listener: () => void): void {
    this.listeners.set(name, [...(this.listeners.get(name) ?? []), listener]);
  }

  /** Sets a value that is already parsed and checked. */
  set<Name extends keyof Settings>(name: Name, value: Settings[Name]): void {
    (this.settings as Settings)[name] = value;
    for (const listener of this.listeners.get(name) ?? []) listener();
  }
}

export async function loadConfig(options: Options): Promise<Config> {
  const role = options.replicaOf === undefined ? (options.role ?? "master") : "replica";
  return new Config({ ...DEFAULT_SETTINGS, ...options, role });
}
