// Numbers and names, as people read them.

import { html } from "./dom.js";

/** @type {Record<string, string>} */
export const DIMENSIONS = {
  site: "Site",
  instance: "Instance",
  module: "Module",
  cell_type: "Cell type",
  kind: "Kind",
  chain: "Scan chain",
};

/** @type {Record<string, string>} */
export const KINDS = {
  sa0: "stuck at 0",
  sa1: "stuck at 1",
  str: "slow to rise",
  stf: "slow to fall",
  dom: "dominant bridge",
  and: "wired-AND bridge",
  or: "wired-OR bridge",
  erratic: "erratic",
  chain0: "chain stuck at 0",
  chain1: "chain stuck at 1",
  chain_str: "chain slow to rise",
  chain_stf: "chain slow to fall",
  chain_hold: "chain hold time",
};

/** @type {Record<string, string>} */
export const STATUS_SIGNS = {
  explained: "✓",
  partial: "◐",
  passing: "○",
  queued: "…",
  running: "…",
  error: "✕",
  cancelled: "✕",
};

/**
 * @param {Record<string, string>} words
 * @param {string} key
 */
export function word(words, key) {
  return (Object.hasOwn(words, key) && words[key]) || key;
}

/**
 * @param {number} value
 * @param {number} [decimals]
 */
export function number(value, decimals = 0) {
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/**
 * @param {number} value
 * @param {string} noun
 */
export function count(value, noun) {
  return `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/**
 * @param {number} part
 * @param {number} whole
 */
export function percent(part, whole) {
  return whole ? `${number((100 * part) / whole, 1)}%` : "–";
}

/**
 * Rounded down, so that it never claims more than the diagnosis does.
 * @param {number} chance
 */
export function confidence(chance) {
  return `${Math.floor(100 * chance + 1e-6)}%`;
}

/** @param {string} text */
export function sentence(text) {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;
}

/** @param {string} stamp */
export function time(stamp) {
  const text = new Date(stamp).toLocaleString("sv");
  return html("time", { datetime: stamp, title: stamp }, text);
}

/** @param {string} status */
export function badge(status) {
  const sign = html("span", { "aria-hidden": "true" }, word(STATUS_SIGNS, status));
  return html("span", { class: `badge ${status}` }, sign, " ", status);
}

/**
 * A name from a design.
 * @param {string} text
 * @param {string} [href]
 */
export function name(text, href) {
  return href ? html("a", { class: "name", href }, text) : html("bdi", { class: "name" }, text);
}

/**
 * @param {Die} die
 * @param {string} log What to call a die that its log does not place.
 */
export function dieName({ lot, wafer, x, y, part }, log) {
  const spot = x === undefined || y === undefined ? (part ?? log) : `(${x}, ${y})`;
  return [lot, wafer && `wafer ${wafer}`, spot].filter(Boolean).join(" · ");
}

/**
 * What may be wrong at a suspect, beyond its kind.
 * @param {Suspect} suspect
 */
export function remarks({ behaviour, extra_delay, unrouted }) {
  const parts = [behaviour, extra_delay && lateness(extra_delay), unrouted && "no routing in the layout"];
  return parts.filter(Boolean).join("; ");
}

/** @param {NonNullable<Suspect["extra_delay"]>} delay */
function lateness({ least_ns, most_ns, clock_period_ns, clock_period_from }) {
  const least = number(least_ns, 2);
  const range = most_ns === undefined ? `${least} ns or more` : `${least} to ${number(most_ns, 2)} ns`;
  const source = clock_period_from === "stated" ? "as stated" : "the longest path";
  return `late by ${range} at a clock period of ${number(clock_period_ns, 2)} ns (${source})`;
}

/** @param {Suspect} suspect */
export function fault({ site, kind, other }) {
  return [name(site), " ", html("span", { class: "quiet" }, word(KINDS, kind), other && [" with ", name(other)])];
}
