import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { promisify } from "node:util";
import express from "express";
import session from "express-session";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { SessionStore } from "../../src/adapters/express-session.js";
import { ClosedError, open, openShared, UsageError } from "../../src/entries/index.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { closedAfterTest, everyCache } from "./caches.js";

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

const askOf =
  (store) =>
  (method, ...args) =>
    promisify(store[method]).apply(store, args);

async function openStore(options) {
  const cache = await open();
  onTestFinished(() => cache.close());
  return { cache, ask: askOf(new SessionStore(cache, options)) };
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
  expect(await ask("all")).toEqual(
    expect.arrayContaining([
      { id: "a", cookie: {}, n: 1 },
      { id: "b", cookie: {}, n: 2 },
    ]),
  );
  expect(await ask("length")).toBe(2);
  await ask("clear");
  expect(cache.keys()).toEqual(["s-own"]);
});

test.each(["sess:admin:", "sess:2", "sess", "s"])("they leave out the store %j of another process", async (prefix) => {
  const dir = tempDir();
  const caches = [await closedAfterTest(openShared({ dir })), await closedAfterTest(openShared({ dir }))];
  const [ask, askOther] = [askOf(new SessionStore(caches[0])), askOf(new SessionStore(caches[1], { prefix }))];
  await askOther("set", "root", { cookie: {} });
  await caches[0].sadd("sess:index", "a");
  await caches[0].set("sess::sess:keyv", '{"value":1}');
  await ask("set", "admin:1", { cookie: {} });
  expect([await ask("all"), await ask("length")]).toEqual([[{ id: "admin:1", cookie: {} }], 1]);
  expect([await askOther("length"), await ask("get", `${prefix}root`.slice(5))]).toEqual([1, null]);
  await ask("clear");
  expect((await caches[0].keys()).sort()).toEqual([`${prefix}root`, "sess::sess:keyv", "sess:index"].sort());
});

test("clear takes the unmarked sessions of earlier releases, but not those of a longer prefix", async () => {
  const { cache, ask } = await openStore();
  const id = "x".repeat(32);
  for (const key of [`sess:${id}`, "sess:user:1", `sess:admin:${id}`]) cache.setJson(key, { cookie: {} });
  await ask("clear");
  expect(cache.keys()).toEqual([`sess:admin:${id}`]);
});

test("a touch that changes the cookie keeps a save that came between its read and its write", async () => {
  const { cache, ask } = await openStore();
  await ask("set", "a", { cookie: {}, n: 1 });
  const old = cache.get("sess:a");
  await ask("set", "a", { cookie: {}, n: 2 });
  vi.spyOn(cache, "get").mockReturnValueOnce(old);
  await ask("touch", "a", { cookie: { path: "/new" }, n: 1 });
  expect(await ask("get", "a")).toEqual({ cookie: { path: "/new" }, n: 2 });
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
  app.get("/max-age", ({ session: { cookie }, query }, response) => {
    if (query.ms) cookie.maxAge = JSON.parse(query.ms);
    response.send(String(cookie.originalMaxAge && Math.round(cookie.originalMaxAge / 60_000)));
  });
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
    test("a request that changes only the cookie's lifetime is remembered", async () => {
      const send = await serve(await openCache());
      const { cookie } = await send("/login");
      for (const [ms, minutes] of [
        [86_400_000, "1440"],
        [120_000, "2"],
        [null, "null"],
      ]) {
        await send(`/max-age?ms=${ms}`, cookie);
        expect((await send("/max-age", cookie)).text).toBe(minutes);
      }
      expect((await send("/me", cookie)).text).toBe("ada undefined");
    });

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
