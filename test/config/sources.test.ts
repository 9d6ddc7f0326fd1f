import { accessSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { parseFlags } from "../../src/config/flags.js";
import { DEFAULT_SETTINGS, directiveOf, SETTING_NAMES, SETTINGS } from "../../src/config/settings.js";
import { ConfigError, open } from "../../src/entries/index.js";
import { tempDir } from "../support/environment.js";

const settingsOf = async (options) => (await loadConfig(options)).settings;

function confFile(contents) {
  const path = join(tempDir(), "redis.conf");
  writeFileSync(path, contents);
  return path;
}

async function refusalOf(options) {
  const error = await loadConfig(options).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ConfigError);
  return error.message;
}

describe("options", () => {
  test("take numbers, units and lists, and undefined counts as not given", async () => {
    const options = { maxmemory: "100MB", replBacklogSize: "2k", hz: undefined, save: "60 5", unixsocketperm: 0o660 };
    expect(
      await settingsOf({ ...options, dir: "data", replicaOf: "::1 7000", enableDebugCommand: true }),
    ).toMatchObject({
      maxmemory: 100 * 2 ** 20,
      replBacklogSize: 2000,
      hz: 10,
      save: [{ seconds: 60, changes: 5 }],
      unixsocketperm: 0o660,
      replicaOf: "redis://[::1]:7000",
      role: "replica",
      enableDebugCommand: "yes",
    });
  });

  test.each([
    [{ maxMemory: 1 }, 'There is no option "maxMemory". Did you mean maxmemory?'],
    [{ "maxmemory-policy": "x" }, "Did you mean maxmemoryPolicy?"],
    [{ colour: 1 }, "These are accepted: dir, "],
    [{ maxmemoryPolicy: "lru" }, 'maxmemoryPolicy cannot be "lru". It takes one of noeviction, namespaces-lru,'],
    ...["1.5gb", "1tb", "1kib", -1, 0.5, Number.NaN, null].map((maxmemory) => [{ maxmemory }, "whole number of bytes"]),
    [{ hz: 501 }, "hz cannot be 501. It takes a whole number, 1 to 500"],
    [{ ttlJitter: 10 }, "a share from 0 to 1"],
    [{ appendonly: 1 }, "yes or no"],
    [{ appendonly: true }, "appendonly needs dir"],
    [{ appendfsync: "always" }, "appendfsync needs dir"],
    [{ save: "60 1" }, "save needs dir"],
    [{ dbfilename: "cache.rdb" }, "dbfilename needs dir"],
    [{ dir: "data", appendonly: false, appendfsync: "always" }, "there is no log to sync"],
    [{ dir: "" }, 'dir cannot be ""'],
    [{ dir: 7 }, "dir cannot be 7"],
    [{ dbfilename: "../dump.rdb" }, "a file name, not a path"],
    [{ save: [{ seconds: 1 }] }, "pairs of seconds and changes"],
    [{ now: 5 }, "now cannot be 5"],
    [{ now: () => new Date() }, "must return Unix milliseconds"],
    [{ replicaOf: "127.0.0.1 0" }, "The option replicaOf cannot be"],
    [{ replicaOf: "redis://:100%@127.0.0.1:1" }, "The option replicaOf cannot be"],
    [{ replBacklogSize: "5gb" }, "at most 4294967296"],
    [{ role: "master", replicaOf: "redis://localhost" }, "together with replicaOf"],
    ["./data", "takes an object of options"],
  ])("%j is refused with the cause", async (options, message) => {
    expect(await refusalOf(options)).toContain(message);
  });

  test("every default, as CONFIG shows it, is accepted back as an option and as a flag", async () => {
    for (const name of SETTING_NAMES.filter((each) => !["dir", "save"].includes(each))) {
      const text = SETTINGS[name].kind.format(DEFAULT_SETTINGS[name]);
      for (const options of [{ [name]: text }, parseFlags([`--${directiveOf(name)}`, text]).options]) {
        expect((await settingsOf({ dir: "data", ...options }))[name], name).toEqual(DEFAULT_SETTINGS[name]);
      }
    }
  });
});

describe("redis.conf", () => {
  test("ignores case, lets the last value win, adds save points, and yields to options", async () => {
    const lines = [
      "  # note",
      "MaxMemory 1mb",
      "maxmemory 2mb",
      "hz 20",
      "save 9 9",
      'save ""',
      "save 60 1",
      "SAVE 5 2",
    ];
    const configFile = confFile([...lines, 'requirepass "é #1"', "slaveof example.test 7000"].join("\n"));
    expect(await settingsOf({ configFile, dir: "data", hz: 30 })).toMatchObject({
      maxmemory: 2 * 2 ** 20,
      hz: 30,
      save: [
        { seconds: 60, changes: 1 },
        { seconds: 5, changes: 2 },
      ],
      requirepass: "é #1",
      replicaOf: "redis://example.test:7000",
    });
  });

  test("reads as Notepad saves it, and a comment may be in any code page", async () => {
    for (const bytes of [Buffer.from("\ufeffhz 7\r\n", "utf16le"), Buffer.from("# caf\xe9\r\nhz 7", "latin1")]) {
      expect((await settingsOf({ configFile: confFile(bytes) })).hz).toBe(7);
    }
  });

  test("includes files in place, by pattern, and relative to dir", async () => {
    const dir = tempDir();
    mkdirSync(join(dir, "conf.d"));
    writeFileSync(join(dir, "conf.d/a.conf"), "hz 1\nmaxclients 1\ntimeout 1");
    writeFileSync(join(dir, "conf.d/b.conf"), "hz 2\nunixsocket s.sock");
    const configFile = confFile(`dir ${JSON.stringify(dir)}\ninclude conf.d/*.conf\ninclude none/*.conf\ntimeout 3`);
    const expected = { dir, hz: 2, maxclients: 1, timeout: 3, unixsocket: join(dir, "s.sock") };
    expect(await settingsOf({ configFile })).toMatchObject(expected);
    writeFileSync(join(dir, "conf.d/c.conf"), `include ${JSON.stringify(configFile)}`);
    expect(await refusalOf({ configFile })).toMatch(/c\.conf, line 1: .*redis\.conf includes itself/);
  });

  test.each([
    ["maxmemroy 1", 'line 2: there is no setting "maxmemroy". Did you mean maxmemory?'],
    ["maxmemory 1.5gb", 'line 2: maxmemory cannot be "1.5gb". It takes a whole number of bytes'],
    ["hz 5 # five", "A comment must have a line of its own"],
    ["hz", "line 2: hz cannot be empty"],
    ['dbfilename "x', "line 2: a quote is not closed"],
    ["dbfilename \u201cx\u201d", "line 2: this line has typographic quotes"],
    ['dir "caf\\xe9"', "line 2: this line is not UTF-8"],
    ["include /no/such/file", "line 2: cannot read"],
    ["aclfile users.acl", "would give clients more access"],
    ["user alice on nopass ~* &* +@all", "would give clients more access"],
    ["user default on nopass ~* &* +@all -flushall", "would give clients more access"],
    ["user default on nopass ~cache:* &* +@all", "would give clients more access"],
    ["user default off nopass ~* &* +@all", "would give clients more access"],
    ["user default on ~* &* +@all", "would give clients more access"],
    ["user default on >secret ~* &* +@all", "line 2: the default user has a password that requirepass does not give"],
    ["rename-command FLUSHALL", "line 2: rename-command cannot be what was given"],
    ["rename-command FLUSHALL get", "No command can be renamed to GET"],
  ])("%s is refused by its line", async (line, message) => {
    expect(await refusalOf({ configFile: confFile(`\n${line}\n`) })).toContain(message);
  });

  test("takes a default user whose password requirepass gives, from the file or as an option", async () => {
    const user = "user default on >secret allkeys allchannels allcommands";
    expect((await settingsOf({ configFile: confFile(`${user}\nrequirepass secret`) })).requirepass).toBe("secret");
    expect((await settingsOf({ configFile: confFile(user), requirepass: "new" })).requirepass).toBe("new");
    expect(await refusalOf({ configFile: confFile(`requirepass old\n${user}`) })).toContain("line 2");
  });

  test("gives its renames to replay, under those of the options, and CONFIG shows neither", async () => {
    const configFile = confFile('rename-command set Put\nrename-command KEYS ""\nrename-command del x');
    const options = { configFile, aofRenamedCommands: { del: "erase" } };
    expect(await settingsOf(options)).toMatchObject({
      renameCommand: { SET: "PUT", KEYS: "", DEL: "X" },
      aofRenamedCommands: { SET: "PUT", KEYS: "", DEL: "ERASE" },
    });
    await using cache = await open(options);
    expect(cache.call("CONFIG", "GET", "*rename*")).toEqual([]);
  });

  test("takes Valkey's names for our settings", async () => {
    const configFile = confFile("primaryauth a\nprimaryuser b\ncommandlog-execution-slower-than 7");
    expect(await settingsOf({ configFile })).toMatchObject({
      masterauth: "a",
      masteruser: "b",
      slowlogLogSlowerThan: 7,
    });
  });

  test("lists once what does not apply", async () => {
    const configFile = confFile("loglevel notice\nLOGLEVEL debug\ncluster-enabled no");
    expect((await loadConfig({ configFile })).ignoredDirectives).toEqual(["loglevel", "cluster-enabled"]);
  });

  test.each(["appendonly yes", "save 60 1"])("%s with no dir anywhere is refused", async (line) => {
    expect(await refusalOf({ configFile: confFile(line) })).toContain(`${line.split(" ")[0]} needs dir`);
  });

  test("turning persistence off needs no dir", async () => {
    const configFile = confFile('appendonly no\nappendfsync always\nsave ""');
    expect(await settingsOf({ configFile })).toMatchObject({ appendonly: false });
    expect(await settingsOf({ appendonly: false, save: false })).toMatchObject({ appendonly: false });
  });

  test("a path may start at the home folder", async () => {
    const home = tempDir();
    vi.stubEnv("HOME", home);
    writeFileSync(join(home, "redis.conf"), "dir ~/from-file");
    expect((await settingsOf({ configFile: "~/redis.conf" })).dir).toBe(join(home, "from-file"));
    expect((await settingsOf({ dir: "~/data" })).dir).toBe(join(home, "data"));
  });

  test("Debian's stock file opens a cache", async ({ skip }) => {
    const configFile = "/etc/redis/redis.conf";
    try {
      accessSync(configFile, 4);
    } catch {
      skip(`${configFile} is missing, or may not be read`);
    }
    await using cache = await open({ configFile, dir: tempDir() });
    expect(cache.call("CONFIG", "GET", "bind", "appendonly")).toEqual(["bind", "127.0.0.1 -::1", "appendonly", "no"]);
    expect(cache.ignoredDirectives).toEqual(expect.arrayContaining(["daemonize", "hash-max-listpack-value"]));
    expect(cache.ignoredDirectives).not.toContain("hz");
  });
});

describe("flags", () => {
  test("override the file, also where they clear a value or name one class of client", async () => {
    const file = confFile("requirepass old\nport 1\nclient-output-buffer-limit normal 5 0 0");
    const flags = "--port=2 --bind ::1 -::2 --daemonize no --client-output-buffer-limit pubsub 7 0 0".split(" ");
    const { options, ignoredDirectives } = parseFlags([file, "--requirepass", "", "--save", "", ...flags]);
    expect(ignoredDirectives).toEqual(["daemonize"]);
    expect(await settingsOf(options)).toMatchObject({
      requirepass: undefined,
      port: 2,
      bind: ["::1", "-::2"],
      save: [],
      clientOutputBufferLimit: { normal: { hardBytes: 5 }, pubsub: { hardBytes: 7 } },
    });
  });

  test("a flag without its value does not take the next flag for one", () => {
    expect(() => parseFlags(["--dir", "--port", "1"])).toThrow("dir cannot be empty");
    expect(() => parseFlags(["--daemonize", "--port", "x"])).toThrow('port cannot be "x"');
    expect(() => parseFlags(["--requirepass", "--port=1"])).toThrow("requirepass cannot be");
    expect(parseFlags(["--requirepass=--odd"]).options.requirepass).toBe("--odd");
  });
});

test("no message shows a password", async () => {
  const lines = [
    "requirepass hunter2 extra",
    "requirepas hunter2",
    "requirepass=hunter2",
    'masterauth "hunter2',
    "user default on >hunter2",
    "replicaof http://me:hunter2@host",
    "hz 5 requirepass hunter2",
  ];
  const options = [
    ...lines.map((line) => ({ configFile: confFile(line) })),
    { replicaOf: "redis://:hunter2@" },
    { requirepass: ["hunter2"] },
    { requirePass: "hunter2" },
  ];
  for (const each of options) expect(await refusalOf(each)).not.toContain("hunter2");
  expect(() => parseFlags(["--port", "1", "-a", "hunter2"])).toThrow(/^(?!.*hunter2)/);
  expect(SETTINGS.replicaOf.kind.format("redis://me:hunter2@host")).toBe("host 6379");
});
