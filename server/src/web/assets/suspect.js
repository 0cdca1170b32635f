// One bar of a Pareto: where and when it shows, and which dies to send to the lab.

import { get } from "./api.js";
import { trendChart } from "./charts.js";
import { html, table } from "./dom.js";
import { filters } from "./filters.js";
import { DIMENSIONS, KINDS, badge, confidence, count, dieName, fault, name, number, word } from "./format.js";
import { card, empty, heading, loaded } from "./panel.js";
import { link, splitBar } from "./place.js";
import { schematic } from "./schematic.js";
import { waferMap } from "./wafer-map.js";

/** @param {Page} page */
export function suspect(page) {
  const { design, filter, signal } = page;
  const bar = page.query.bar ?? "";
  const { by, name: text } = splitBar(bar);
  if (!text) return [heading("Suspect"), empty("No bar is chosen", "Pick one from the overview's Pareto.")];
  /** @type {(path: string, draw: (data: any) => Child, more?: Query) => HTMLElement} */
  const ask = (path, draw, more) =>
    loaded(signal, () => get(`yield/${path}`, { ...filter, bar, ...more }, signal), draw);
  const lab = card("Best dies for the lab", ask("lab", labTable, { limit: 8 }), {
    note: "Exact answers first, then by the chance that one cut finds it here.",
    tools: html("a", { href: link("dies", { bar }) }, "All the dies that name it"),
  });
  const map = card(
    "Where it shows",
    ask("wafer-maps", (maps) => waferMap(maps, bar)),
    {
      tools: html("a", { href: link("wafers", { bar }) }, "Each wafer"),
    },
  );
  return [
    heading(by === "kind" ? word(KINDS, text) : name(text), word(DIMENSIONS, by), filters(page)),
    html(
      "div",
      { class: "columns" },
      html("div", {}, lab, by === "site" && card("Around the site", schematic(design.id, text, [], signal))),
      html(
        "div",
        {},
        map,
        card(
          "Trend by lot",
          ask("trend", (trend) => trendChart(trend, true)),
        ),
      ),
    ),
  ];
}

/** @param {LabDies} lab */
function labTable({ picks, named }) {
  if (!picks.length) return empty("No die names it", "Widen the filter, or check the name.");
  const rows = picks.map(({ summary, defect }) => [
    html(
      "a",
      { class: "tight", href: link(`die/${summary.diagnosis_id}`, { site: defect.suspect.site }) },
      dieName(summary.die, summary.log),
    ),
    badge(summary.status),
    fault(defect.suspect),
    number(defect.suspects),
    confidence(defect.confidence),
    number(summary.defect_count),
  ]);
  return [
    table(["Die", "Status", "Look for", ">Suspects", ">Confidence", ">Defects"], rows),
    html("p", { class: "note foot" }, `The best ${picks.length} of ${count(named, "die")}.`),
  ];
}
