import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { SessionStore } from "../../src/adapters/express-session.js";
import { ClosedError, open, UsageError } from "../../src/index.js";
import { projectRoot, tempDir } from "../support/environment.js";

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

test("failures reach the callback, and bad options are refused", async () => {
  const { cache, ask } = await openStore();
  for (const options of [{ prefix: "" }, { ttlMs: 0 }, { ttl: 60 }]) {
    expect(() => new SessionStore(cache, options)).toThrow(UsageError);
  }
  await cache.close();
  await expect(ask("set", "a", { cookie: {} })).rejects.toThrow(ClosedError);
});
