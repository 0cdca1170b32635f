// A part of a view that waits for the server, with its loading, empty and error states.

import { Refusal, pause } from "./api.js";
import { fill, html, keepingFocus } from "./dom.js";
import { sentence } from "./format.js";
import { link } from "./place.js";

const REFRESH_MILLISECONDS = 2000;
/** A slow query is asked again less often, so that an open page leaves the server to its diagnoses. */
const REST_FACTOR = 20;

/**
 * @param {string} title
 * @param {Child} body
 * @param {{note?: Child, tools?: Child}} [parts]
 */
export function card(title, body, { note, tools } = {}) {
  const heading = html("div", {}, html("h2", {}, title), note && html("p", { class: "note" }, note));
  return html("section", { class: "card", "aria-label": title }, html("header", {}, heading, tools), body);
}

/**
 * @param {Child} title
 * @param {Child} [note]
 * @param {Child} [tools]
 */
export function heading(title, note, tools) {
  const text = html("div", {}, html("h1", {}, title), note && html("p", { class: "note" }, note));
  return html("div", { class: "heading" }, text, tools);
}

/**
 * @param {string} title
 * @param {Child} [advice]
 */
export function empty(title, advice) {
  return html("div", { class: "state" }, html("strong", {}, title), advice && html("p", {}, advice));
}

export function loading() {
  return html("div", { class: "state loading", role: "status" }, "Loading…");
}

/**
 * @param {unknown} error
 * @param {() => void} [retry]
 */
export function failure(error, retry) {
  const needsToken = error instanceof Refusal && [401, 403].includes(error.status);
  return html(
    "div",
    { class: "problem", role: "alert" },
    html("span", {}, html("strong", {}, "Error: "), sentence(error instanceof Error ? error.message : String(error))),
    needsToken && html("a", { href: link("token") }, "Enter a token"),
    retry && html("button", { type: "button", onclick: retry }, "Try again"),
  );
}

/**
 * Shows what `load` gives. With `version`, it loads again each time that this gives a new value.
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(data: T) => Child} draw
 * @param {(data: T) => unknown} [version]
 */
export function loaded(signal, load, draw, version) {
  const [problem, content] = [html("div"), html("div", {}, loading())];
  const box = html("div", { "aria-busy": "true" }, problem, content);
  /** @type {T | undefined} */
  let shown;
  let [took, hasFailed] = [0, false];

  async function refresh() {
    const start = performance.now();
    try {
      const data = await load();
      if (signal.aborted) return;
      if (JSON.stringify(data) !== JSON.stringify(shown)) keepingFocus(content, () => fill(content, draw(data)));
      [shown, hasFailed] = [data, false];
      fill(problem);
    } catch (error) {
      if (signal.aborted) return;
      if (shown === undefined) fill(content);
      if (!hasFailed) fill(problem, failure(error, retry));
      hasFailed = true;
    }
    took = performance.now() - start;
    box.removeAttribute("aria-busy");
  }

  function retry() {
    hasFailed = false;
    fill(problem);
    if (shown === undefined) fill(content, loading());
    refresh();
  }

  async function follow() {
    await refresh();
    for (let seen; version && !signal.aborted;) {
      await pause(Math.max(REFRESH_MILLISECONDS, REST_FACTOR * took));
      const now = shown && version(shown);
      if (signal.aborted || document.hidden || shown === undefined || (now === seen && !hasFailed)) continue;
      seen = now;
      await refresh();
    }
  }

  follow();
  return box;
}
