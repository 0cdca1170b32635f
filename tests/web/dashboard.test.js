// Drives the dashboard in headless Chromium, against the real binary.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { binary, faultline, open, root, scratch, serve, settled, start } from "./harness.js";

const ALU = ["--netlist", "examples/alu.bench", "--patterns", "examples/alu.patterns"];

const region = (page, name) => page.getByRole("region", { name, exact: true });
const title = (page, name) => page.getByRole("heading", { level: 1, name }).waitFor();
const file = (name, text) => ({ name, mimeType: "text/plain", buffer: Buffer.from(text) });

/** Presses Tab until the element has the focus. */
async function tabTo(page, locator) {
  await locator.waitFor();
  for (let presses = 0; !(await locator.evaluate((element) => element === document.activeElement)); presses += 1) {
    assert(presses < 100, `Tab never reaches ${locator}`);
    await page.keyboard.press("Tab");
  }
}

test("the demo leads from the overview to a die for the lab, by keyboard alone", async (t) => {
  const demo = start(["demo", "--lots", "2", "--dies", "60", "--planted", "30", "--kind", "sa0,sa1,str,stf"]);
  const url = (await demo.line()).split(" ").at(-1);
  const page = await open(t, url);
  const [, site, planted] = (await demo.line()).match(/`(\S+) \S+` in (\d+)/);

  // The page was opened before the logs came, and is never reloaded.
  await page.locator(".tile", { hasText: "Dies" }).getByText("610", { exact: true }).waitFor();
  await page.getByText("all diagnosed").waitFor();
  const finding = region(page, "Systematic suspects").getByRole("listitem");
  await finding
    .getByText(`${planted} dies`)
    .or(finding.getByText(`${Number(planted) + 1} dies`))
    .waitFor();
  await settled(page, "overview");

  await tabTo(page, finding.getByRole("link", { name: site, exact: true }));
  await page.keyboard.press("Enter");
  await title(page, site);
  await settled(page, "suspect");
  assert.match(await region(page, "Trend by lot").innerText(), /0\.0%\s+SIM101\s+3\d\.\d%\s+SIM102/);

  await tabTo(
    page,
    region(page, "Best dies for the lab")
      .getByRole("link", { name: /SIM102/ })
      .first(),
  );
  await page.keyboard.press("Enter");
  await title(page, /SIM102 · wafer 1/);
  await settled(page, "die");
  await region(page, "Defect 1").getByRole("link", { name: site, exact: true }).waitFor();
  await region(page, "Around the suspect").getByRole("listitem").getByText(site).waitFor();
  const stored = await (await fetch(`${url}api/v1/diagnoses/${page.url().match(/die\/([^?]+)/)[1]}`)).json();
  const marks = await page.locator(".failures .mark").evaluateAll((paths) => paths.map((it) => it.getAttribute("d")));
  assert.equal(marks.join("").match(/M/g).length, stored.failures);

  await tabTo(page, page.getByRole("link", { name: "Show its wafer" }));
  await page.keyboard.press("Enter");
  await title(page, "Wafer maps");
  await settled(page, "wafer");
  await tabTo(page, page.getByRole("application"));
  for (const key of ["ArrowRight", "ArrowRight", "ArrowUp"]) await page.keyboard.press(key);
  await page.getByText(/^\(11, 9\): (passes|fails)$/).waitFor();
  await page.keyboard.press("Enter");
  await title(page, "Dies");
  await settled(page);
  assert.deepEqual(await page.locator("tbody a").allInnerTexts(), ["SIM102 · wafer 1 · (11, 9)"]);

  await page.getByRole("link", { name: "Clear filter" }).click();
  await page.getByRole("link", { name: "Older" }).waitFor();
  await page.getByLabel("Names the site").fill(site);
  await page.keyboard.press("Enter");
  await page.getByRole("link", { name: "Older" }).waitFor({ state: "detached" });
  await settled(page, "dies");
  const rows = await page.locator("tbody tr").allInnerTexts();
  assert.equal(rows.length, faultline(["yield", "dies", "--site", site, "--server", url]).split("\n").length);
  const copy = await open(t, page.url(), { viewport: { width: 420, height: 800 }, colorScheme: "dark" });
  await settled(copy, "narrow");
  assert.deepEqual(await copy.locator("tbody tr").allInnerTexts(), rows);
  assert(await copy.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "a phone must scroll sideways");
});

test("uploads work, and a lot and a net named <script> stay text in every view", async (t) => {
  const { url } = await serve();
  const page = await open(t, url);
  await page.getByText("There is no design yet").waitFor();
  await settled(page, "welcome");
  await page.getByRole("link", { name: "Upload a design" }).click();

  const markup = "<img src=x onerror=alert(1)>";
  await page.getByLabel("Netlist").setInputFiles(file("bad.bench", "OUTPUT(y)\ny = FROB(a)\n"));
  await page.getByLabel("Patterns", { exact: true }).setInputFiles(file("p.txt", "slow - 11\nslow - 01\nslow - 10\n"));
  await page.getByRole("button", { name: "Upload design" }).click();
  await page
    .getByRole("alert")
    .getByText(/bad\.bench:2: .*FROB/i)
    .waitFor();
  const halves = ["INPUT(a)\nINPUT(b)\nOUTPUT(y)\n", "<script> = AND(a, b)\ny = NOT(<script>)\n"];
  await page.getByLabel("Netlist").setInputFiles(halves.map((text, index) => file(`part${index}.bench`, text)));
  await page.getByLabel("Name", { exact: true }).fill(markup);
  await page.getByRole("button", { name: "Upload design" }).click();
  await page.getByText(`Stored ${markup}: 2 cells, 1 pattern set`).waitFor();

  const log = "# lot: <script>\n# wafer: \"'&#/?\n# x: 1\n# y: 2\npattern,pin,cell\n1,y,\n2,y,\n";
  await page.getByLabel("Log files").setInputFiles([file(markup, log), file("bad.csv", "pattern,pin,cell\n1,<b>,\n")]);
  await page.getByRole("button", { name: "Upload logs" }).click();
  await page.getByText("1 log accepted, 1 refused").waitFor();
  await page.getByRole("cell", { name: /refused bad\.csv:2: .*<b>/ }).waitFor();
  await settled(page, "upload");

  const check = async (heading, ...texts) => {
    await title(page, heading);
    for (const text of texts) await page.locator("main").getByText(text).first().waitFor();
    await settled(page);
    assert.equal(await page.locator("body script, main img, [onerror], [role=alert]").count(), 0);
  };
  await page.getByRole("link", { name: /^<script> · wafer/ }).click();
  await check(/^<script> · wafer/, markup, "Defect 1");
  await region(page, "Defect 1").getByRole("link", { name: "<script>" }).click();
  await check("<script>", "The best 1 of 1 die");
  await region(page, "Trend by lot")
    .getByRole("link", { name: /<script>/ })
    .click();
  await page.getByRole("link", { name: "Clear filter" }).waitFor();
  assert.equal(await page.getByLabel("Lot", { exact: true }).inputValue(), "<script>");
  await page.getByRole("link", { name: "Wafers", exact: true }).click();
  await region(page, "Each wafer").getByRole("link").click();
  await check("Wafer maps", /^<script> · wafer .*&#\/\?$/, "1 wafer, 1 die");
  await page.getByRole("link", { name: "Dies", exact: true }).click();
  await check("Dies", "<script> · wafer");
  await page.getByRole("link", { name: "Overview" }).click();
  await check("Overview", markup, "These defects look random");
  await region(page, "What fails most").getByRole("link", { name: "<script>" }).waitFor();

  const policy = (await fetch(url)).headers.get("content-security-policy");
  assert.match(policy, /default-src 'none'; script-src 'self';/);
});

test("a STIL file is uploaded with the file that it includes, and a log with every option", async (t) => {
  const { url } = await serve();
  const page = await open(t, `${url}/#/upload`);
  const timer = (name) => join(root, "examples/timer", name);
  const stil = readFileSync(timer("timer.stil"), "utf8");
  const signals = stil.slice(stil.indexOf("Signals {"), stil.indexOf("SignalGroups"));
  await page.getByLabel("Netlist").setInputFiles(timer("timer.v"));
  await page.getByLabel("Cell libraries").setInputFiles(timer("cells.lib"));
  const patterns = file("timer.stil", stil.replace(signals, 'Include "signals.stil";\n'));
  await page.getByLabel("Patterns", { exact: true }).setInputFiles(patterns);
  await page.getByRole("button", { name: "Upload design" }).click();
  await page.getByRole("alert").getByText("signals.stil").waitFor();
  await page.getByLabel("Included files").setInputFiles(file("signals.stil", signals));
  await page.getByRole("button", { name: "Upload design" }).click();
  await page.getByText(/Stored timer: .* 1 pattern set/).waitFor();

  const log = readFileSync(timer("die.csv"), "utf8").replaceAll(",so,", ",TDO,");
  await page.getByLabel("Log files").setInputFiles(file("die.csv", log));
  await page.getByLabel("Fail limit", { exact: true }).fill("500");
  await page.getByLabel("Fail limit for a pin").fill("400");
  await page.getByLabel("End of the logs").selectOption("May be cut off");
  await page.getByLabel("Cycle offset").fill("-2");
  await page.getByLabel("Pin aliases").fill("TDO=so FLAG=done");
  const sent = page.waitForRequest(/\/logs\?/);
  await page.getByRole("button", { name: "Upload logs" }).click();
  await page.getByText("1 log accepted, 0 refused").waitFor();
  const query = new URL((await sent).url()).searchParams;
  const names = ["fail_limit", "pin_fail_limit", "incomplete", "cycle_offset", "pin_alias"];
  const values = names.flatMap((name) => query.getAll(name));
  assert.deepEqual(values, ["500", "400", "true", "-2", "TDO=so", "FLAG=done"]);
  await settled(page);
});

test("views have empty, loading and error states", async (t) => {
  const { url, child } = await serve();
  faultline(["diagnose", "--server", url, ...ALU, "examples/die.csv"]);
  const page = await open(t, `${url}/#/?lot=none`);
  await region(page, "What fails most").getByText("No dies match").waitFor();
  await settled(page, "empty");
  const id = new URLSearchParams(page.url().split("?")[1]).get("design");
  const states = {
    "wafers?lot=none": "No dies match",
    "dies?lot=none": "No dies match",
    "suspect?bar=site:none": "No die names it",
    "dies?tag=oops": "must be KEY=VALUE",
    [`die/${id}-none`]: "There is no diagnosis",
    "dies?design=none": "There is no such design",
    nowhere: "There is no such view",
  };
  for (const [place, text] of Object.entries(states)) {
    await page.goto("about:blank");
    await page.goto(`${url}/#/${place}`);
    await page.getByText(text).first().waitFor();
  }

  const held = new Promise((resolve) => page.route("**/yield/dies?*", resolve, { times: 1 }));
  await page.getByRole("link", { name: "Dies", exact: true }).click();
  await region(page, "Matching dies").getByText("Loading…").waitFor();
  await (await held).abort();
  await page.getByRole("button", { name: "Try again" }).click();
  await page.getByRole("link", { name: /^A113/ }).click();
  await region(page, "Defect 2").waitFor();
  await settled(page, "two-defects");

  await page.getByRole("link", { name: "Overview" }).click();
  await page.getByText("all diagnosed").waitFor();
  child.kill();
  await once(child, "exit");
  await page.getByRole("alert").getByText("The server cannot be reached").first().waitFor();
});

test("a die's page shows the rounds of its adaptive session", async (t) => {
  const { url } = await serve();
  const tester = `'${binary}' inject --netlist examples/alu.bench --fault 'b5->addend5 sa0' --fault 'c3 sa1' --patterns`;
  const flags = [...ALU, "--tester", tester, "--json", "examples/die.csv"];
  const result = JSON.parse(faultline(["adapt", "--server", url, ...flags]));
  assert(result.tester_rounds > 0);
  const page = await open(t, `${url}/#/die/${result.id}`);
  await settled(page, "session");
  const patterns = await region(page, "Adaptive session").locator("td:nth-child(2)").allInnerTexts();
  assert.equal(patterns.length, result.tester_rounds);
  assert.equal(
    patterns.map(Number).reduce((sum, count) => sum + count),
    result.patterns_applied,
  );
});

test("a die's page draws its suspects on the layout, with layers, zoom and a scale bar", async (t) => {
  const { url } = await serve();
  const routed = (name) => join(root, "tests/routed", name);
  const page = await open(t, `${url}/#/upload`);
  const files = [
    ["Netlist", "--netlist", "rows.v"],
    ["Cell libraries", "--library", "cells.lib"],
    ["Patterns", "--patterns", "rows.patterns"],
    ["Layout", "--def", "rows.def"],
    ["LEF files", "--lef", "cells.lef"],
    ["Transistors", "--spice", "cells.sp"],
    ["Delays", "--sdf", "rows.sdf"],
  ];
  for (const [label, , name] of files) await page.getByLabel(label, { exact: true }).setInputFiles(routed(name));
  await page.getByLabel("Clock period").fill("2");
  await page.getByRole("button", { name: "Upload design" }).click();
  await page.getByText("Stored rows: 6 cells").waitFor();

  const design = ["--server", url, "--clock-period", "2", ...files.flatMap(([, flag, name]) => [flag, routed(name)])];
  const showDie = async (fault) => {
    const log = join(scratch, "routed.csv");
    writeFileSync(log, faultline(["inject", ...design, "--fault", fault]) + "\n");
    const result = JSON.parse(faultline(["diagnose", "--json", ...design, log]));
    await page.goto(`${url}/#/die/${result.id}`);
    return result.multiplets[0].defects[0];
  };
  const [suspect] = (await showDie("g0/Y dom g2/Y")).suspects;
  assert.equal(faultline(["designs", "--json", "--server", url]).split("\n").length, 1, "the page made another design");
  const card = region(page, "On the layout");
  const still = () => card.locator("[aria-busy]").waitFor({ state: "detached" });
  await card.getByRole("button", { name: "Show location 1", exact: true }).click();
  await still();
  await settled(page, "layout");

  // Measured on the screen against the scale bar, the marker is as long as the result says.
  const [x0, , x1] = suspect.locations[0].box;
  const onScreen = (selector) =>
    card.locator(selector).evaluate((it) => {
      const { x, y, width, height } = it.getBBox();
      const matrix = it.getScreenCTM();
      return { width: width * matrix.a, y: new DOMPoint(x, y + height / 2).matrixTransform(matrix).y };
    });
  const markerPixels = async () => {
    const [marker, bar] = [await onScreen(".place.chosen"), await onScreen(".scale-bar path")];
    const microns = parseFloat(await card.locator(".scale-bar text").textContent());
    assert(Math.abs((marker.width / bar.width) * microns - (x1 - x0)) < 0.01);
    return marker.width;
  };
  const near = await markerPixels();
  await card.getByRole("button", { name: "Zoom out" }).click();
  assert(Math.abs((await markerPixels()) - near / 2) < 0.1);
  await card.getByRole("application").press("+");
  assert(Math.abs((await markerPixels()) - near) < 0.1);
  await card.getByRole("button", { name: "Whole layout" }).click();
  await still();
  assert((await onScreen(".place.chosen")).y > (await onScreen(".outline")).y, "y must grow upwards");
  assert.equal((await card.locator("path.cells").getAttribute("d")).match(/M/g).length, 6);

  assert.equal(await card.locator("path.wires").count(), 3);
  await card.getByLabel("met2").uncheck();
  assert.deepEqual([await card.locator("path.wires").count(), await card.locator(".place.chosen").count()], [2, 0]);
  const [download] = await Promise.all([page.waitForEvent("download"), card.getByText("KLayout markers").click()]);
  assert.match(readFileSync(await download.path(), "utf8"), new RegExp(`box: \\(${x0},`));

  const stuck = await showDie("g0/A sa1");
  const defect = region(page, "Defect 1");
  await defect.getByText(stuck.suspects.find((it) => it.internal).internal, { exact: true }).waitFor();
  assert.equal(await defect.locator("td").first().innerText(), `${Math.floor(100 * stuck.suspects[0].share + 1e-6)}%`);
  const { least_ns } = (await showDie("g0/Y str")).suspects[0].extra_delay;
  await defect
    .getByText(`late by ${least_ns.toFixed(2)} ns or more`)
    .first()
    .waitFor();
});

test("a server with tokens asks for one, and shows only what it covers", async (t) => {
  const tokens = join(scratch, "tokens.toml");
  const token = (name, ...flags) => faultline(["token", "--tokens-file", tokens, "--name", name, ...flags]);
  const [admin, reader] = [token("admin", "--role", "admin"), token("reader", "--role", "read", "--design", "alu")];
  const { url } = await serve(`tokens_file=${tokens}`);
  faultline(["diagnose", "--server", url, ...ALU, "examples/die.csv"], { FAULTLINE_TOKEN: admin });
  faultline(["demo", "--server", url, "--lots", "1", "--dies", "2", "--failing-only"], { FAULTLINE_TOKEN: admin });

  const page = await open(t, `${url}/#/dies`);
  const enter = async (text) => {
    await page.getByLabel("Token", { exact: true }).fill(text);
    await page.keyboard.press("Enter");
  };
  await enter("wrong");
  await page.getByRole("alert").getByText("The token is not valid").waitFor();
  await settled(page, "token");
  await enter(reader);
  await page.getByRole("link", { name: /^A113/ }).waitFor();
  assert.deepEqual(await page.locator("#design option").allInnerTexts(), ["alu"]);

  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Export CSV").click()]);
  const table = readFileSync(await download.path(), "utf8");
  assert(table.includes("A113") && !table.includes("SIM") && !page.url().includes(reader), table);

  await page.getByRole("link", { name: "Upload" }).click();
  await page.getByLabel("Log files").setInputFiles(join(root, "examples/die.csv"));
  await page.getByRole("button", { name: "Upload logs" }).click();
  await page.getByText("lacks the role submit").waitFor();
  await page.getByRole("button", { name: "Sign out" }).click();
  await title(page, "Sign in");
});
