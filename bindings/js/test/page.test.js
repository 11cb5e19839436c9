// Drives the example page in Chromium. With SCREENSHOTS set to a folder, it saves pictures there.

import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { delimiter, extname, join } from "node:path";
import { after, before, test } from "node:test";

import { chromium } from "playwright-core";

const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css" };
const server = createServer((request, response) => {
  const path = join(import.meta.dirname, "..", new URL(request.url, "http://host").pathname);
  const headers = { "content-type": TYPES[extname(path)] ?? "application/octet-stream" };
  readFile(path).then(
    (body) => response.writeHead(200, headers).end(body),
    () => response.writeHead(404).end(),
  );
});
let browser;

before(async () => {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert.ok(executablePath, "install chromium, or set CHROMIUM to its path");
  browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
  await once(server.listen(0, "127.0.0.1"), "listening");
});
after(async () => {
  await browser?.close();
  server.close();
});

async function open(context, width, height) {
  const [page, errors] = [await browser.newPage({ viewport: { width, height } }), []];
  page.on("pageerror", (error) => errors.push(error));
  context.after(() => assert.deepEqual(errors, []));
  await page.goto(`http://127.0.0.1:${server.address().port}/example/index.html`);
  await page.getByText("The picture is whole.").waitFor();
  return page;
}

async function save(page, name) {
  const folder = process.env.SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, name), fullPage: true });
}

const pixels = (page, id) => page.$eval(id, (canvas) => canvas.toDataURL());

test("the keyboard alone changes the picture and the loss", async (context) => {
  const page = await open(context, 1040, 700);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press("Tab", "Tab", "Tab", "Home");
  assert.equal(await page.textContent("#plain-result"), "Tiles lost: 0 of 800.");
  const original = await pixels(page, "#plain");

  await press(...Array(20).fill("ArrowRight"));
  assert.equal(await page.textContent("#loss-shown"), "20%");
  assert.notEqual(await pixels(page, "#plain"), original);
  assert.equal(await pixels(page, "#repaired"), original);
  assert.match(await page.textContent("#speed"), /Gbit\/s.*decoding.*\d\sms/);
  await save(page, "wide.png");

  await press("End");
  assert.match(await page.textContent("#repaired-result"), /needs at least \d+ more/);
  assert.equal(await pixels(page, "#repaired"), await pixels(page, "#plain"));

  await press("Home", "Shift+Tab", "Shift+Tab", "ArrowDown");
  assert.notEqual(await pixels(page, "#repaired"), original);
});

test("it fits a phone, and the slider can be dragged", async (context) => {
  const page = await open(context, 320, 640);
  assert.equal(await page.$eval("html", (root) => root.scrollWidth), 320);
  await save(page, "phone.png");
  const { x, y, width, height } = await page.locator("#loss").boundingBox();
  await page.mouse.move(x + width * 0.3, y + height / 2);
  await page.mouse.down();
  await page.mouse.move(x + width, y + height / 2, { steps: 5 });
  assert.equal(await page.textContent("#loss-shown"), "70%");
});

test("a picture of one's own is sent, and another file is refused by name", async (context) => {
  const page = await open(context, 1040, 700);
  const sample = await pixels(page, "#repaired");
  const choose = (name, buffer) =>
    page.setInputFiles("#file", { name, mimeType: "image/png", buffer });

  await choose("<b>a</b>.png", Buffer.from("text"));
  await page.getByRole("alert").getByText("<b>a</b>.png is not a picture").waitFor();
  assert.equal(await pixels(page, "#repaired"), sample);

  await choose("own.png", await page.screenshot());
  await page.locator("#problem:empty").waitFor({ state: "attached" });
  assert.notEqual(await pixels(page, "#repaired"), sample);
  assert.match(await page.textContent("#repaired-result"), /whole/);
});

test("a browser is told to load the module, and may say from where", async (context) => {
  const page = await open(context, 1040, 700);
  const outcomes = await page.evaluate(async () => {
    // A worker has a copy of the package that is not loaded yet.
    const script = `import { init, kernel } from "${location.origin}/dist/index.js";
      onmessage = async () => {
        const steps = [kernel, () => init("${location.href}"), () => init(), kernel];
        const outcomes = [];
        for (const step of steps) outcomes.push(await Promise.resolve().then(step).catch(String));
        postMessage(outcomes);
      };`;
    const url = URL.createObjectURL(new Blob([script], { type: "text/javascript" }));
    const worker = new Worker(url, { type: "module" });
    worker.postMessage("at once");
    return new Promise((resolve, reject) => {
      worker.onmessage = ({ data }) => resolve(data);
      setTimeout(reject, 60_000, new Error("the worker missed the message"));
    });
  });
  assert.match(outcomes[0], /await init\(\) first/);
  assert.match(outcomes[1], /could be loaded from http.*index\.html/);
  assert.deepEqual(outcomes.slice(2), [undefined, "simd128"]);
});
