// Starts servers and a headless Chromium for the dashboard's tests.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const scratch = mkdtempSync(join(tmpdir(), "faultline-web-"));
export const binary =
  process.env.FAULTLINE_BINARY ?? resolve(root, process.env.CARGO_TARGET_DIR ?? "target", "debug/faultline");
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("FAULTLINE_")));
const children = [];

const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
const executablePath = process.env.CHROMIUM ?? onPath.find((path) => existsSync(path));
assert(executablePath, "install chromium, or set CHROMIUM to a browser");
const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });

after(async () => {
  await browser.close();
  const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
  await Promise.all(running.map((child) => child.kill() && once(child, "exit")));
  rmSync(scratch, { recursive: true });
});

/** Runs a command to its end, and returns what it printed. */
export function faultline(args, variables = {}) {
  return execFileSync(binary, args, { cwd: root, env: { ...env, ...variables }, encoding: "utf8" }).trim();
}

/** Starts a command that goes on running. `line` waits for the next line that it prints. */
export function start(args) {
  const child = spawn(binary, args, { cwd: root, env, stdio: ["ignore", "pipe", "inherit"] });
  children.push(child);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return { child, line: async () => (await lines.next()).value };
}

/** Starts a server with an empty store. */
export async function serve(...settings) {
  const flags = ["reserve_mib=1", "log_level=error", ...settings].flatMap((setting) => ["--set", setting]);
  const { child, line } = start([
    "serve",
    "--listen",
    "127.0.0.1:0",
    "--data",
    join(scratch, `data${children.length}`),
    ...flags,
  ]);
  return { child, url: (await line()).split(" ").at(-1) };
}

/** A tab whose test fails on a script's error, a breach of the content security policy, a dialog or an outside request. */
export async function open(test, url, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1360, height: 900 }, ...options });
  const [page, problems] = [await context.newPage(), []];
  page.setDefaultTimeout(90_000);
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("dialog", (dialog) => problems.push(`a dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
      problems.push(message.text());
  });
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) problems.push(`a request for ${request.url()}`);
  });
  test.after(async () => {
    await context.close();
    assert.deepEqual(problems, []);
  });
  await page.goto(url);
  return page;
}

/** Waits until nothing is loading, and saves a picture if SCREENSHOTS names a folder. */
export async function settled(page, name) {
  await page.locator("h1").waitFor();
  await page.locator(".loading").first().waitFor({ state: "detached" });
  if (name && process.env.SCREENSHOTS) {
    mkdirSync(process.env.SCREENSHOTS, { recursive: true });
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  }
}
