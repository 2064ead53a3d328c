// Drives the console in headless Chromium, against a devnet.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { launch, PAGES } from "./browser.js";

const MARKUP = "<img src=x onerror=alert(1)><b id=injected>bold</b>";
const folder = mkdtempSync(join(tmpdir(), "console-"));
const complaints = [];
let devnet, browser, page;

function xchange(node, ...words) {
  return JSON.parse(execFileSync(process.env.XCHANGE, ["--json", "--home", join(folder, `node${node}`), ...words]));
}

const card = (name) => page.getByRole("region", { name, exact: true });
const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
const visit = (name) => page.getByRole("navigation", { name: "Pages" }).getByRole("link", { name }).click();
const sees = (within, text) => within.getByText(text).first().waitFor();

async function signIn(...flags) {
  const opened = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  const link = xchange(0, "console", ...flags).url;
  opened.on("pageerror", (error) => complaints.push(error.message));
  opened.on("dialog", () => complaints.push("a script opened a dialog"));
  opened.on("console", (line) => /Content Security Policy/.test(line.text()) && complaints.push(line.text()));
  opened.on("request", (request) => request.url().startsWith(new URL(link).origin) || complaints.push(request.url()));
  await opened.goto(link);
  return opened;
}

/** By keyboard alone, from the first field on. */
async function typeOrder(...values) {
  await visit("Market");
  await page.getByLabel("Quantity").focus();
  for (const value of values) {
    await page.keyboard.type(value);
    await page.keyboard.press("Tab");
  }
}

before(async () => {
  devnet = spawn(process.env.XCHANGE, ["devnet", "--dir", folder], { stdio: ["ignore", "ignore", "inherit"] });
  while (!existsSync(join(folder, "devnet.json"))) {
    assert.equal(devnet.exitCode, null);
    await sleep(50);
  }
  browser = await launch();
  page = await signIn();
});

after(async () => {
  await browser?.close();
  devnet.kill();
  await once(devnet, "exit");
  rmSync(folder, { recursive: true });
});

test("an order is previewed, placed by keyboard, and seen to settle", async () => {
  xchange(1, "order", "sell", "10", "DUMA/DUMB", "--price", "1.3", "--attr", `region=${MARKUP}`);
  await sees(card("Book"), `region=${MARKUP}`);
  await typeOrder("4", "1.5", "2");
  await sees(card("New order"), /^6 DUMB$/);
  await sees(card("New order"), /^3 DUMB$/);
  await page.keyboard.press("Enter");
  await sees(card("Recent trades"), "completed");
  await card("Recent trades").getByRole("link").click();
  await sees(card("Phases"), "Finalization: done");
  assert.equal(await card("Phases").getByText("final", { exact: true }).count(), 4);
  assert.equal(xchange(0, "balance").DUMB.total, "999994.8");
});

test("a script is checked and replayed before it applies, and then refuses a trade", async () => {
  await visit("Plugins");
  const editor = card("Script editor");
  const check = async (name, script, expected) => {
    await editor.getByLabel("Name").fill(name);
    await editor.getByLabel("Script").fill(script);
    assert.ok(await editor.getByRole("button", { name: "Apply", exact: true }).isDisabled());
    await press("Check and replay", editor);
    await sees(editor.getByRole("status"), expected);
  };
  await check("embargo", "fn clear(trade) { deny( }", /embargo.rhai:1/);
  await check("embargo", "fn clear(trade) { deny(`not with ${trade.theirs.attributes.region}`) }", /[1-9] of \d+ recorded decisions would change/);
  await press("Apply", editor);
  await sees(card("Plugins"), "embargo.rhai");

  await typeOrder("1", "1.5");
  await page.keyboard.press("Enter");
  await sees(card("My orders"), `not with ${MARKUP}`);
  await page.getByRole("button", { name: "Why not traded?" }).click();
  await sees(page.getByRole("dialog"), `not with ${MARKUP}`);
  await page.keyboard.press("Escape");
  assert.equal(xchange(0, "trades").length, 1);
  await page.getByRole("button", { name: "Cancel order" }).click();
  await sees(card("My orders"), "cancelled");
});

test("a file is uploaded as a shadow, promoted and rolled back, and markup in its names stays text", async () => {
  await visit("Plugins");
  const [upload, name] = [card("Upload"), `${MARKUP.replace("/", "")}.rhai`];
  const buffer = Buffer.from("\ufefffn validate(order) {\r\n allow()\r\n}\r\n", "utf16le");
  await upload.getByLabel("Component or script").setInputFiles({ name, mimeType: "text/plain", buffer });
  await press("Install as shadow", upload);
  await sees(upload.getByRole("alert"), "name has");
  await upload.getByLabel("Name").fill("lenient");
  await press("Install as shadow", upload);
  await sees(card("Plugins"), name);
  await sees(card("Decisions"), `not with ${MARKUP}`);
  assert.equal(await page.locator("#injected, main img").count(), 0);

  for (const [button, confirmation] of [["Promote the shadow lenient", "Promote"], ["Roll back lenient", "Roll back"]]) {
    await press(button);
    await press(confirmation, page.getByRole("dialog"));
  }
  await card("Plugins").getByText("lenient").waitFor({ state: "detached" });
  await press("Edit embargo");
  await page.waitForFunction(() => document.activeElement.value?.includes("not with"));
});

test("a withdrawal whose answer is lost is paid once, though it is typed again after a reload", async () => {
  const withdraw = async () => {
    await page.getByLabel("Amount").fill("2.5");
    await page.getByLabel("Address").fill(xchange(1, "wallet", "address", "DUMA").address);
    await press("Withdraw");
    await press("Pay");
  };
  await visit("Wallets");
  await page.route("**/v1/withdrawals", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await withdraw();
  await sees(page, "Sending exactly the same again is safe");
  await page.reload();
  await withdraw();
  await sees(page, "it was done only once");
  await sees(card("DUMA"), "1000001.5");
  assert.equal(xchange(0, "balance").DUMA.total, "1000001.5");
});

test("the ledger shows the trade's two chains, and leads to the partner's audit", async () => {
  await visit("Ledger");
  await card("This node's chain").getByRole("img", { name: /^Block 2, with block \d+ of/ }).waitFor();
  await card("This node's chain").getByRole("link", { name: xchange(1, "status").id.slice(-6) }).click();
  await sees(card("Audit"), xchange(1, "status").id);
});

test("every page fits a phone, in both themes", async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  const backgrounds = new Set();
  for (const name of PAGES) {
    await press("Theme");
    await visit(name);
    await page.getByRole("heading", { name, level: 1 }).waitFor();
    await page.waitForFunction(() => document.querySelector("main .card") && !document.body.innerText.includes("Loading"));
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, name);
    assert.equal(await page.locator("#injected, main img, .problem").count(), 0, name);
    backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
  }
  assert.equal(backgrounds.size, 2);
});

test("a read-only link cannot trade, and a page of another origin cannot with any token", async () => {
  const onlooker = await signIn("--read-only");
  assert.ok(await onlooker.getByRole("button", { name: "Place order" }).isDisabled());

  const site = createServer((_, response) => response.end("elsewhere")).listen(0, "127.0.0.1");
  await once(site, "listening");
  const stranger = await browser.newPage();
  await stranger.goto(`http://127.0.0.1:${site.address().port}`);
  const [origin, { token }] = await page.evaluate(() => [location.origin, JSON.parse(localStorage.session)]);
  const attempt = ([origin, token]) =>
    fetch(`${origin}/v1/orders`, { headers: { authorization: `Bearer ${token}` } }).then(() => "read", () => "blocked");
  assert.deepEqual([await stranger.evaluate(attempt, [origin, token]), await page.evaluate(attempt, [origin, token])], ["blocked", "read"]);
  site.close();
});

test("signing out ends the session, and nothing went wrong on the way", async () => {
  await press("Sign out");
  await sees(page, "xchange console");
  assert.deepEqual(complaints, []);
});
