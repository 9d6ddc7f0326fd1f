import { expect, test } from "vitest";
import { currentPage, documentedOptions, updatedPage } from "../../scripts/settings-table.js";
import { loadConfig } from "../../src/config/config.js";
import { DEFAULT_SETTINGS, SETTING_NAMES } from "../../src/config/settings.js";

test("the manual's table is current: if not, run `npx tsx scripts/settings-table.ts`", () => {
  expect(currentPage()).toBe(updatedPage());
});

test("Options documents every setting, with the default that it has", async () => {
  const documented = documentedOptions();
  const defaults = (await loadConfig({})).settings;
  expect([...documented.keys()].sort()).toEqual(
    [...SETTING_NAMES, "configFile", "now", "fileSystem", "onWarning", "onDamage"].sort(),
  );
  // These defaults depend on other settings or on the machine, and have tests of their own.
  for (const name of SETTING_NAMES.filter((each) => !["save", "maxmemory"].includes(each))) {
    const [literal] = /^(?:"[^"]*"|[\w.]+)/.exec(documented.get(name).initial);
    const value = literal === "none" ? undefined : /^\d/.test(literal) ? Number(literal) : JSON.parse(literal);
    const parsed = value === undefined ? undefined : (await loadConfig({ dir: "data", [name]: value })).settings[name];
    expect(parsed, name).toEqual(name === "maxmemoryPolicy" ? defaults[name] : DEFAULT_SETTINGS[name]);
  }
});
