// Entering a token.

import { get, token } from "./api.js";
import { field, fill, html } from "./dom.js";
import { card, failure } from "./panel.js";

/**
 * @param {() => void} done Called once the server has taken the token.
 * @param {unknown} [reason] Why the last one was refused.
 */
export function tokenForm(done, reason) {
  const input = html("input", { type: "password", required: true, autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  const problem = html("div", {}, Boolean(reason) && failure(reason));
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    try {
      await get("designs", {});
      done();
    } catch (error) {
      token.forget();
      fill(problem, failure(error instanceof Error ? error.message : error));
      input.select();
    }
  };
  const form = html(
    "form",
    { onsubmit },
    field("Token", input, "It needs the role read, and is kept only until this tab is closed."),
    problem,
    html("button", { class: "primary" }, "Sign in"),
  );
  return html("div", { class: "narrow" }, html("h1", {}, "Sign in"), card("This server's data needs a token", form));
}
