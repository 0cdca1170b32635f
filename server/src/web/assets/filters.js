// The row of controls that chooses dies, and the links that export them.

import { address, call, get, token } from "./api.js";
import { field, fill, html, select } from "./dom.js";
import { DIMENSIONS, KINDS, STATUS_SIGNS, name, word } from "./format.js";
import { failure } from "./panel.js";
import { FILTERS, amended, splitBar } from "./place.js";

/** @type {[string, string][]} */
const AGES = [
  ["", "Any time"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
  ["30d", "Last 30 days"],
];

/**
 * @param {Page} page
 * @param {Child} [more] Further controls.
 */
export function filters({ query, design, signal }, more) {
  /** @param {Event & {target: HTMLInputElement}} event */
  const onchange = ({ target }) => location.assign(amended({ [target.name]: target.value }));
  /** @type {(label: string, key: string, more: Attributes) => HTMLElement} */
  const text = (label, key, more) => field(label, html("input", { name: key, value: query[key], onchange, ...more }));
  /** @type {(label: string, key: string, choices: [string, string][]) => HTMLElement} */
  const list = (label, key, choices) => field(label, select({ name: key, onchange }, choices, query[key]));

  const lots = html("datalist", { id: "lots" });
  const suggestLots = async () => {
    if (lots.childElementCount) return;
    /** @type {Trend} */
    const trend = await get("yield/trend", { design: design.id }, signal).catch(() => ({ lots: [] }));
    fill(
      lots,
      trend.lots.reverse().map(({ lot }) => html("option", { value: lot })),
    );
  };
  const statuses = Object.keys(STATUS_SIGNS).filter((status) => status !== "running");
  const clearable = [...FILTERS.filter((key) => key !== "design"), "x", "y"];
  const cleared = amended(Object.fromEntries(clearable.map((key) => [key, undefined])));
  return html(
    "div",
    { class: "filters", role: "search", "aria-label": "Filter" },
    text("Lot", "lot", { placeholder: "All lots", list: "lots", autocomplete: "off", size: 12, onfocus: suggestLots }),
    lots,
    text("Wafer", "wafer", { placeholder: "All", size: 4 }),
    list("Received", "since", AGES),
    list("Status", "status", [["", "Any status"], ...statuses.map(same)]),
    list("Kind", "kind", [["", "Any kind"], ...Object.entries(KINDS)]),
    text("Tag", "tag", { placeholder: "key=value", size: 12 }),
    more,
    query.until && chip(["Before ", query.until], { until: undefined }),
    clearable.some((key) => query[key]) && html("a", { class: "clear", href: cleared }, "Clear filter"),
  );
}

/**
 * @param {string} text
 * @returns {[string, string]}
 */
function same(text) {
  return [text, text];
}

/**
 * A choice that has no control of its own, with a link that undoes it.
 * @param {Child} text
 * @param {Query} undo
 */
export function chip(text, undo) {
  const remove = html("a", { href: amended(undo), "aria-label": "Remove this filter" }, "✕");
  return html("span", { class: "chip" }, html("span", {}, text), remove);
}

/** @param {string | undefined} bar */
export function barChip(bar) {
  if (!bar) return null;
  const { by, name: text } = splitBar(bar);
  return chip([word(DIMENSIONS, by), " ", name(text)], { bar: undefined });
}

/** @param {Query} query */
export function exportLinks(query) {
  return downloadLinks(query, [
    { label: "Export CSV", format: "csv" },
    { label: "Export Parquet", format: "parquet" },
  ]);
}

/**
 * @param {Query} query
 * @param {{label: string, format: string}[]} files
 */
export function downloadLinks(query, files) {
  const problem = html("div");
  /** @type {(file: {label: string, format: string}) => HTMLElement} */
  const button = ({ label, format }) => {
    const href = address("yield/export", { ...query, format });
    /** @param {Event} event */
    const onclick = async (event) => {
      // A plain link streams to the disk, but cannot carry a token.
      if (!token.get()) return;
      event.preventDefault();
      try {
        const url = URL.createObjectURL(await (await call(href, {})).blob());
        html("a", { href: url, download: `${query.rows ?? "suspects"}.${format}` }).click();
        setTimeout(() => URL.revokeObjectURL(url), 60_000);
        fill(problem);
      } catch (error) {
        fill(problem, failure(error));
      }
    };
    return html("a", { class: "button", href, download: true, onclick }, label);
  };
  return html("div", { class: "tools" }, problem, files.map(button));
}
