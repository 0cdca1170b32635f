// The rounds of a die's adaptive session.

import { html, table } from "./dom.js";
import { count, number, time, word } from "./format.js";
import { card } from "./panel.js";

/** @type {Record<string, string>} */
const STATES = {
  planning: "The next round is being planned.",
  waiting: "The last round waits for the tester.",
  settled: "No pattern could narrow this answer further.",
  exhausted: "The method has no pattern left to try, though what remains may still differ.",
  round_limit: "It reached its limit on rounds.",
  pattern_limit: "It reached its limit on patterns.",
  inconsistent: "A round contradicts the first logs and repeats none of their failures, as another die would.",
  cancelled: "It was cancelled.",
  error: "A round could not be planned.",
};

/** @param {Session} session */
export function isOpen({ session_state: state }) {
  return state === "planning" || state === "waiting";
}

/** @param {Session} session */
export function sessionCard({ session_state: state, session_method: method, message, rounds }) {
  const rows = rounds.map(({ number: round, patterns, purposes, failures, before, after, answer_time }) => {
    /** @param {keyof Standing} what */
    const change = (what) => html("span", { class: "tight" }, `${before?.[what] ?? "?"} → ${after?.[what] ?? "?"}`);
    return [
      round,
      number(patterns),
      Object.entries(purposes)
        .map(([purpose, patterns]) => `${number(patterns)} ${purpose}`)
        .join(", "),
      failures !== null && number(failures),
      change("multiplets"),
      change("suspects"),
      change("undecided"),
      answer_time ? time(answer_time) : "not yet",
    ];
  });
  const headings = [
    "Round",
    ">Patterns",
    "Purposes",
    ">Failures",
    ">Multiplets",
    ">Suspects",
    ">Undecided",
    ">Answered",
  ];
  return card("Adaptive session", rows.length > 0 && table(headings, rows), {
    note: [
      `${count(rounds.length, "round")} on the tester, by the method ${method}. `,
      word(STATES, state),
      " ",
      message,
    ],
    tools: html("span", { class: state === "settled" ? "badge explained" : "badge" }, state.replace("_", " ")),
  });
}
