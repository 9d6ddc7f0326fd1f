import { inspect } from "node:util";
import { expect, test } from "vitest";
import { readMasterUrl } from "../../src/config/master-url.js";
import { ConfigError } from "../../src/entries/index.js";
import { checkConnectOptions } from "../../src/remote/options.js";
import { parseTarget } from "../../src/resp/redis-url.js";

test.each([
  [
    "redis://cache.test",
    { addresses: [{ host: "cache.test", port: 6379 }], usesTls: false, db: undefined, password: undefined },
  ],
  ["\ufeff REDISS://[::1]:7000/3\r\n", { addresses: [{ host: "::1", port: 7000 }], usesTls: true, db: 3 }],
  ["valkey://ada:p%2Fw:@x@h:1/", { username: "ada", password: "p/w:@x", db: undefined }],
  ["redis://:pw@h", { username: undefined, password: "pw" }],
  ["redis+unix://ada:pw@/run/a%20b.sock?db=2", { addresses: [{ path: "/run/a b.sock" }], password: "pw", db: 2 }],
  ["redis://pw@h", { username: undefined, password: "pw" }],
  [
    "rediss+sentinel://:pw@a,b:2/main/4?sentinelPassword=s+%26=",
    {
      addresses: [
        { host: "a", port: 26379 },
        { host: "b", port: 2 },
      ],
      masterName: "main",
      db: 4,
      usesTls: true,
      password: "pw",
      sentinelPassword: "s+&=",
    },
  ],
])("reads %j", (url, expected) => {
  expect(parseTarget(url)).toMatchObject(expected);
});

test.each([
  ["http://:hunter2@h", /must look like/],
  [":hunter2@h:1", /must look like/],
  ["redis://:hunter2#@h", /must look like/],
  ["redis://hunter2/x@h", /an @ after/],
  ["redis+sentinel://hunter2/x@h", /an @ after/],
  ["redis://ada:1?hunter2@h", /an @ after/],
  ["redis://:hunter2%@h", /no valid escape/],
  ["redis://:hunter2@", /needs a host/],
  ["redis://:hunter2@h:0", /port must be/],
  ["redis://:hunter2@h:65536", /port must be/],
  ["redis://h/hunter2", /database number/],
  ["redis://h?password=hunter2", /takes no \?parameters/],
  ["redis+sentinel://:hunter2@h", /must name the master/],
  ["redis+unix:///hunter2@/run/a.sock", /of a Unix socket/],
  ["", /must look like/],
  [undefined, /got undefined/],
])("refuses %j without quoting it", (url, problem) => {
  expect(() => parseTarget(url)).toThrow(problem);
  expect(() => parseTarget(url)).toThrow(expect.toSatisfy((error) => !inspect(error).includes("hunter2")));
});

test.each([[{ maxmemory: "1gb" }], [{ commandTimeoutMs: 0 }], [{ defaultTtlMs: "5" }], [{ tls: true }], [null]])(
  "refuses the options %j",
  (options) => {
    expect(() => checkConnectOptions(options)).toThrow(ConfigError);
  },
);

test.each([
  ["redis://h", { host: "h", port: 6379, isTls: false, user: undefined, password: undefined }],
  [
    " REDISS://ada:p%40:w@[::1]:7000/0?x=y#z\r\n",
    { host: "::1", port: 7000, isTls: true, user: "ada", password: "p@:w" },
  ],
  ["redis://pw:@h:", { port: 6379, user: undefined, password: "pw" }],
  [new URL("redis://pw@h:1"), { port: 1, user: undefined, password: "pw" }],
])("reads the master %j", (url, expected) => {
  expect(readMasterUrl(url)).toMatchObject(expected);
});

test.each([
  "redis://ada:1/pw@h",
  "redis://ada:1?pw@h",
  "redis://ada:1#pw@h",
  "redis://a,b",
  "redis+sentinel://h/name",
  "redis+unix:///run/a.sock",
  "redis://h:0",
  "redis://a b",
  "h:1",
])("%j is no master", (url) => {
  expect(readMasterUrl(url)).toBeUndefined();
});
