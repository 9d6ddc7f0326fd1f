import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { findProgram } from "../support/environment.js";
import { fileOf, rdbOf, stringKey, T0 } from "./samples.js";

const executablePath = findProgram("chromium", "chromium-browser", "google-chrome");
const HOSTILE = "</script><script>document.title='owned'</script><img/src=x><!--";

async function writeReport() {
  const each = (count, make) => Array.from({ length: count }, (_, i) => make(i));
  const keys = [
    ...each(300, (i) => stringKey(`user:${i}:cart`, "x".repeat(200), { expiresAtMs: T0 + 7_200_000 })),
    ...each(100, (i) => stringKey(`user:${i}:name`)),
    ...each(2, (i) => stringKey(`${HOSTILE}:${i}`, "x".repeat(20_000))),
  ];
  const input = fileOf("<b>.rdb", await rdbOf(keys, { "redis-ver": "<i>7" }));
  expect(ebbdb(["report", input, "-o", `${input}.html`, "--as-of", "created"]).code).toBe(0);
  return `${input}.html`;
}

test("no key, name or aux field reaches the page as markup", async () => {
  const html = readFileSync(await writeReport(), "utf8");
  expect(html.match(/<\/?script/g)).toHaveLength(4);
  expect(html).not.toMatch(/<img|<!--|<i>|<b>\.rdb/);
});

test.skipIf(!executablePath)("in Chromium the page works alone, and its treemap can be clicked into", async () => {
  const url = pathToFileURL(await writeReport()).href;
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-background-networking", "--disable-component-update"],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const [requests, complaints] = [[], []];
  page.on("request", (request) => requests.push(request.url()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => complaints.push(message.text()));
  await page.goto(url);
  const labels = () => page.locator(".tile b").allTextContents();
  const shareOfMap = async (tile) => {
    const [part, whole] = await Promise.all([tile.boundingBox(), page.locator("#map").boundingBox()]);
    return (part.width * part.height) / (whole.width * whole.height);
  };

  expect(await labels()).toEqual(["user:*:", `"${HOSTILE}:*"`]);
  expect(await page.locator("td.k").first().textContent()).toContain(HOSTILE);
  await page.locator("button.tile").click();
  expect(await labels()).toEqual(["user:*:cart", "user:*:name"]);
  await page.getByLabel("keys", { exact: true }).check();
  expect(await shareOfMap(page.locator(".tile").first())).toBeCloseTo(0.75, 2);
  await page.getByRole("button", { name: "all keys" }).click();
  expect(await labels()).toHaveLength(2);

  expect(await page.locator("rect.surge:visible title").textContent()).toBe("300 keys from 2020-03-01T05:00:00Z");
  expect(await page.locator("rect.freed:visible title").last().textContent()).toMatch(/^\d+\.\d KiB by 2020-03-02/);

  const prefixes = () => page.locator("td.p").allTextContents();
  expect(await prefixes()).toEqual(["user:*:cart", `"${HOSTILE}:*"`, "user:*:name"]);
  await page.getByRole("button", { name: "no TTL" }).click();
  expect((await prefixes()).at(-1)).toBe("user:*:cart");
  await page.getByRole("button", { name: "no TTL" }).click();
  expect((await prefixes())[0]).toBe("user:*:cart");

  await page.setViewportSize({ width: 360, height: 700 });
  expect(await page.evaluate(() => document.documentElement.scrollWidth), "fits a phone").toBe(360);
  await page.getByLabel("hour").check();
  expect(await page.locator("rect:visible").count()).toBe(0);
  expect([await page.title(), requests, complaints]).toEqual([expect.stringMatching(/<b>\.rdb/), [url], []]);
});
