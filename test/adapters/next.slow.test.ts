import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { tempDir } from "../support/environment.js";
import { createApp, WITH_CACHE_COMPONENTS, WITH_ROUTE_SEGMENTS } from "./next-app.js";

const PATHS = ["/", "/feed", "/older", "/data/1", "/function/1"];

const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 100 });
const readAll = (server, paths = PATHS) => Promise.all(paths.map(server.get));

async function startOrigin() {
  const origin = createServer((_, response) => response.end(randomUUID())).listen(0, "127.0.0.1");
  onTestFinished(() => origin.close());
  await once(origin, "listening");
  return `http://127.0.0.1:${origin.address().port}`;
}

/** Next.js may store an entry, or take a revalidation, after it has answered. So wait until both servers keep to a new text. */
const agreedText = (servers, path, oldText) =>
  eventually(async () => {
    const texts = [];
    for (const server of [...servers, ...servers]) texts.push(await server.get(path));
    expect(new Set(texts).size, path).toBe(1);
    expect(texts[0], path).not.toBe(oldText);
    return texts[0];
  });

test("a Next.js application shares its cache between servers, kills and builds", { timeout: 900_000 }, async () => {
  vi.stubEnv("CACHE_DIR", tempDir());
  vi.stubEnv("ORIGIN_URL", await startOrigin());
  onTestFinished(() => vi.unstubAllEnvs());
  const app = await createApp();
  await app.build(WITH_ROUTE_SEGMENTS);
  let servers = await Promise.all([app.start(), app.start()]);
  const texts = {};
  for (const path of PATHS) texts[path] = await agreedText(servers, path);
  expect(await readAll(servers[1], ["/data/2", "/function/2"]), "data is shared between paths").toEqual([
    texts["/data/1"],
    texts["/function/1"],
  ]);

  const post = await servers[0].get("/posts/1");
  await eventually(async () => expect(await servers[1].get("/posts/1"), "ISR by time").not.toBe(post));

  const revalidations = [
    ["/", { tag: "page" }],
    ["/", { path: "/" }],
    ["/", { tag: "page", profile: "max" }],
    ["/feed", { path: "/feed" }],
    ["/data/1", { tag: "data" }],
    ["/data/1", { path: "/data/1" }],
    ["/data/1", { tag: "data", profile: "max" }],
    ["/function/1", { tag: "function" }],
    ["/function/1", { path: "/function/1" }],
    ["/function/1", { tag: "function", profile: "max" }],
  ];
  for (const [path, what] of revalidations) {
    await servers[0].revalidate(what);
    if (what.profile) expect(await servers[1].get(path), `${path} is served stale first`).toBe(texts[path]);
    texts[path] = await agreedText(servers.toReversed(), path, texts[path]);
    expect(await readAll(servers[1]), `${JSON.stringify(what)} reaches nothing else`).toEqual(Object.values(texts));
  }

  await servers[0].revalidate({ tag: "data", path: "/feed" });
  texts["/data/1"] = await agreedText(servers, "/data/1", texts["/data/1"]);
  expect(servers.map((server) => server.output).join()).not.toContain("cache failed");
  await Promise.all(servers.map((server) => server.kill()));
  const restarted = await app.start();
  const { "/feed": feed, ...kept } = texts;
  expect(await readAll(restarted, Object.keys(kept)), "entries survive kill -9").toEqual(Object.values(kept));
  expect(await restarted.get("/feed"), "and so does a revalidation").not.toBe(feed);
  await restarted.kill();

  const notAFolder = join(tempDir(), "file");
  writeFileSync(notAFolder, "");
  const broken = await app.start({ CACHE_DIR: notAFolder });
  await broken.revalidate({ tag: "data" });
  expect(await readAll(broken), "a cache that fails costs no request").toHaveLength(PATHS.length);
  await eventually(() => expect(broken.output).toContain("cache failed"));
  await broken.kill();

  await app.build(WITH_CACHE_COMPONENTS);
  servers = await Promise.all([app.start(), app.start()]);
  expect(await servers[0].get("/"), "no page of the old build").toMatch(/^second/);
  expect(await servers[0].get("/function/1"), "nor a result of its code").not.toBe(texts["/function/1"]);
  expect(await servers[0].get("/data/1"), "while its data stays").toBe(texts["/data/1"]);
  let page = await agreedText(servers, "/");
  for (const what of [{ tag: "page" }, { tag: "page", profile: "max" }, { path: "/" }]) {
    await servers[0].revalidate(what);
    page = await agreedText(servers.toReversed(), "/", page);
  }
  expect(servers.map((server) => server.output).join()).not.toContain("cache failed");
});
