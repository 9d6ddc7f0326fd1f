import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { promisify } from "node:util";
import express from "express";
import session from "express-session";
import { describe, expect, onTestFinished, test } from "vitest";
import { SessionStore } from "../../src/adapters/express-session.js";
import { ClosedError, open, UsageError } from "../../src/entries/index.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { everyCache } from "./caches.js";

async function startApp(dir) {
  const script = join(projectRoot, "test/adapters/fixtures/express-app.js");
  const child = spawn(process.execPath, [script, dir], { stdio: ["ignore", "pipe", "inherit"] });
  onTestFinished(() => child.kill("SIGKILL"));
  const ended = once(child, "close").then(([, signal]) => signal);
  const [port] = await Promise.race([once(child.stdout, "data"), ended.then(() => expect.fail("the app ended"))]);
  const send = (method, path, cookie = "") =>
    fetch(`http://127.0.0.1:${Number(port)}${path}`, { method, headers: { cookie } });
  return { send, ended };
}

test("a login survives kill -9 of an Express app, and so does a logout", async () => {
  const dir = tempDir();
  const first = await startApp(dir);
  const login = await first.send("POST", "/login?crash");
  const [cookie] = login.headers.get("set-cookie").split(";");
  expect(await first.ended).toBe("SIGKILL");

  const second = await startApp(dir);
  expect(await (await second.send("GET", "/me", cookie)).text()).toBe("ada");
  expect(await (await second.send("GET", "/me")).text()).toBe("nobody");
  await second.send("POST", "/logout?crash", cookie);
  expect(await second.ended).toBe("SIGKILL");

  const third = await startApp(dir);
  expect(await (await third.send("GET", "/me", cookie)).text()).toBe("nobody");
});

async function openStore(options) {
  const cache = await open();
  onTestFinished(() => cache.close());
  const store = new SessionStore(cache, options);
  return { cache, ask: (method, ...args) => promisify(store[method]).apply(store, args) };
}

const expiringIn = (ms) => ({ cookie: { expires: new Date(Date.now() + ms) } });

test("a session lives as long as its cookie, or ttlMs if that has no expiry", async () => {
  const { cache, ask } = await openStore({ ttlMs: 600_000 });
  const minutesLeft = () => Math.ceil(cache.ttl("sess:a") / 60);
  await ask("set", "a", { cookie: {} });
  expect(minutesLeft()).toBe(10);
  await ask("touch", "a", expiringIn(3_600_000));
  expect(minutesLeft()).toBe(60);
  await ask("set", "a", expiringIn(-1));
  await ask("touch", "a", expiringIn(3_600_000));
  expect(await ask("get", "a")).toBeNull();
});

test("all, length and clear see sessions only", async () => {
  const { cache, ask } = await openStore({ prefix: "[s]" });
  cache.set("s-own", "1");
  await ask("set", "a", { cookie: {}, n: 1 });
  await ask("set", "b", { cookie: {}, n: 2 });
  expect(await ask("all")).toEqual({ a: { cookie: {}, n: 1 }, b: { cookie: {}, n: 2 } });
  expect(await ask("length")).toBe(2);
  await ask("clear");
  expect(cache.keys()).toEqual(["s-own"]);
});

test("they leave out a store whose prefix lies within theirs, and keys of other types", async () => {
  const { cache, ask } = await openStore();
  const admins = new SessionStore(cache, { prefix: "sess:admin:" });
  await promisify(admins.set).call(admins, "root", { cookie: {} });
  cache.sadd("sess:index", "a");
  await ask("set", "user:1", { cookie: {} });
  expect([Object.keys(await ask("all")), await ask("length")]).toEqual([["user:1"], 1]);
  await ask("clear");
  expect(cache.keys().sort()).toEqual(["sess:admin:root", "sess:index"]);
});

test("all gives an array of sessions with their ids, which is also an object by id", async () => {
  const { ask } = await openStore();
  expect(await ask("all")).toHaveLength(0);
  await ask("set", "a", { cookie: {}, n: 1 });
  const all = await ask("all");
  expect([Array.isArray(all), all.map(({ id, n }) => [id, n]), [...all].length]).toEqual([true, [["a", 1]], 1]);
  expect([all.a.n, Object.keys(all), JSON.stringify(all)]).toEqual([1, ["a"], '{"a":{"cookie":{},"n":1}}']);
  await ask("set", "0", { cookie: {}, n: 2 });
  expect(Object.keys(await ask("all")), "with an id that could be an index").toEqual(["0", "a"]);
});

test("a session that was touched is read with its new expiry, and survives being saved as read", async () => {
  const { cache, ask } = await openStore();
  cache.setJson("sess:a", expiringIn(-5000), { ttlMs: 1000_000 });
  await ask("touch", "a", expiringIn(3_600_000));
  await ask("set", "a", await ask("get", "a"));
  expect(Math.round(cache.ttl("sess:a") / 60)).toBe(60);
});

test("a copy that was read does not bring its session back, and new data under the same id is stored", async () => {
  const { cache, ask } = await openStore();
  await ask("set", "a", { cookie: {} });
  const copy = await ask("get", "a");
  await ask("clear");
  for (const [id, data] of [
    ["a", copy],
    ["a", { ...copy, n: 1 }],
    ["b", copy],
  ])
    await ask("set", id, data);
  expect(cache.keys()).toEqual(["sess:b"]);
  await ask("set", "a", { cookie: {} });
  expect(cache.exists("sess:a")).toBe(true);
});

/** An app with a store of its own, as each process has. `/slow` changes the session once `gate` lets it. */
async function serve(cache, gate) {
  const app = express().use(
    session({ store: new SessionStore(cache), secret: "s", resave: false, saveUninitialized: false }),
  );
  app.get("/login", (request, response) => response.send(Object.assign(request.session, { user: "ada" }).user));
  app.get("/logout", (request, response) => request.session.destroy(() => response.end()));
  app.get("/regenerate", (request, response) => request.session.regenerate(() => response.end()));
  app.get("/me", (request, response) => response.send(`${request.session.user} ${request.session.note}`));
  app.get("/slow", async (request, response) => {
    await gate();
    request.session.note = "late";
    response.end();
  });
  const server = app.listen(0, "127.0.0.1");
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  return async (path, cookie = "") => {
    const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers: { cookie } });
    return { text: await response.text(), cookie: response.headers.get("set-cookie")?.split(";")[0] };
  };
}

for (const { name, skip, openCache } of everyCache) {
  describe.skipIf(skip)(`on ${name}`, () => {
    test("a slow request's late save is stored, unless the session has ended through another store", async () => {
      const cache = await openCache();
      let meanwhile;
      const [first, second] = [await serve(cache, () => meanwhile()), await serve(cache)];
      const outcomes = { "/me": "ada late", "/logout": "undefined undefined", "/regenerate": "undefined undefined" };
      for (const [path, outcome] of Object.entries(outcomes)) {
        const { cookie } = await first("/login");
        meanwhile = () => second(path, cookie);
        await first("/slow", cookie);
        expect((await second("/me", cookie)).text, path).toBe(outcome);
      }
    });
  });
}

test("failures reach the callback, and bad options are refused", async () => {
  const { cache, ask } = await openStore();
  for (const options of [{ prefix: "" }, { ttlMs: 0 }, { ttl: 60 }]) {
    expect(() => new SessionStore(cache, options)).toThrow(UsageError);
  }
  await cache.close();
  await expect(ask("set", "a", { cookie: {} })).rejects.toThrow(ClosedError);
});
