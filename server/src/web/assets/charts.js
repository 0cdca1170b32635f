// Tiles, the Pareto and the trend. They are plain elements with their numbers written out, so they read without colour.

import { html, table } from "./dom.js";
import { DIMENSIONS, KINDS, count, name, number, percent, word } from "./format.js";
import { empty } from "./panel.js";
import { amended, barLink } from "./place.js";

const SHOWN_LOTS = 24;

/**
 * @param {string} label
 * @param {Child} value
 * @param {Child} [detail]
 * @param {Child} [picture]
 */
export function tile(label, value, detail, picture) {
  const text = html("dl", {}, html("dt", {}, label), html("dd", { class: "value" }, value), html("dd", {}, detail));
  return html("div", { class: "tile" }, text, picture);
}

/** @param {number[]} values */
export function sparkline(values) {
  const most = Math.max(1, ...values);
  const bars = values.map((value) => html("i", { "--size": value / most }));
  return html("div", { class: "sparkline", "aria-hidden": "true" }, bars);
}

/**
 * @param {Pareto} pareto
 * @param {string} by
 */
export function paretoChart({ bars, other_defects, unnamed_defects, bar_count, counts }, by) {
  const noun = word(DIMENSIONS, by).toLowerCase();
  if (!counts.dies) return noDies();
  if (!bars.length) {
    return unnamed_defects
      ? empty(`No suspect has a ${noun}`, "Choose another Pareto above.")
      : empty("No defects yet", "These dies pass, or their diagnoses are not finished.");
  }
  const total = bars.reduce((sum, bar) => sum + bar.defects, other_defects + unnamed_defects);
  const most = bars[0]?.defects ?? 1;
  const rows = bars.map((bar) => [
    name(by === "kind" ? word(KINDS, bar.name) : bar.name, barLink(by, bar.name)),
    html("div", { class: "bar", "--size": bar.defects / most }),
    number(bar.defects, 1),
    percent(bar.defects, total),
    number(bar.dies),
  ]);
  const rest = [
    bar_count > bars.length && `${percent(other_defects, total)} in ${count(bar_count - bars.length, `other ${noun}`)}`,
    unnamed_defects > 0 && `${percent(unnamed_defects, total)} with no ${noun}`,
  ].filter(Boolean);
  return [
    table([word(DIMENSIONS, by), "", ">Defects", ">Share", ">Dies"], rows, "pareto"),
    rest.length > 0 && html("p", { class: "note foot" }, rest.join(" · ")),
  ];
}

/**
 * Each lot's failing dies or, with `named`, those that name the bar. They are a share where the lots allow one.
 * @param {Trend} trend
 * @param {boolean} named
 */
export function trendChart({ lots }, named) {
  if (!lots.length) return noDies();
  const shown = lots.slice(-SHOWN_LOTS);
  const isShare = named || shown.every(({ counts }) => counts.passing > 0);
  /** @param {DieCounts} counts */
  const measure = ({ dies, failing, named: hits }) => {
    const [part, whole] = named ? [hits, failing] : [failing, dies];
    const [size, text] = isShare ? [part / (whole || 1), percent(part, whole)] : [part, number(part)];
    return { size, text, title: `${number(part)} of ${count(whole, named ? "failing die" : "die")}` };
  };
  const most = Math.max(...shown.map(({ counts }) => measure(counts).size)) || 1;
  const columns = shown.map(({ lot, counts }) => {
    const { size, text, title } = measure(counts);
    const plot = html("span", { class: "plot" }, html("b", {}, text), html("i", { "--size": size / most }));
    const href = lot ? amended({ lot, wafer: undefined }) : undefined;
    return html("li", {}, html("a", { href, title }, plot, html("span", { class: "label" }, lot || "no lot")));
  });
  const what = named ? "Share of the failing dies that name it" : isShare ? "Share of dies that fail" : "Failing dies";
  const which = shown.length < lots.length ? `, in the newest ${SHOWN_LOTS} of ${number(lots.length)} lots` : "";
  return [
    html("div", { class: "scroll" }, html("ol", { class: named ? "trend named" : "trend" }, columns)),
    html("p", { class: "note foot" }, what, which),
  ];
}

export function noDies() {
  return empty("No dies match", "Widen the filter, or send some fail logs.");
}
