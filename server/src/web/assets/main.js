// The dashboard's frame: it reads the URL, and draws the view that it names.

import { Refusal, get, token } from "./api.js";
import { die } from "./die.js";
import { dies } from "./dies.js";
import { fill, html, keepingFocus, select } from "./dom.js";
import { overview } from "./overview.js";
import { empty, failure, heading, loading } from "./panel.js";
import { FILTERS, amended, here, link } from "./place.js";
import { suspect } from "./suspect.js";
import { tokenForm } from "./token.js";
import { upload } from "./upload.js";
import { wafers } from "./wafers.js";

/** @type {Map<string, (page: Page) => Child>} The views of one design. */
const VIEWS = new Map(Object.entries({ "": overview, suspect, wafers, dies, die }));
const TABS = new Map(Object.entries({ "": "Overview", wafers: "Wafers", dies: "Dies", upload: "Upload" }));

const masthead = document.getElementById("masthead") ?? document.body;
const main = document.getElementById("view") ?? document.body;
let leaving = new AbortController();
/** @type {string | undefined} */
let shownPath;

/** @returns {Promise<Design[]>} */
async function loadDesigns() {
  return (await get("designs", {})).designs;
}

/**
 * The design that the URL names, or else the newest.
 * @param {Design[]} designs
 */
function chosenDesign(designs) {
  const { path, query } = here();
  const wanted = path[0] === "die" ? path[1]?.split("-")[0] : query.design;
  return wanted ? designs.find(({ id, name }) => id === wanted || name === wanted) : designs[0];
}

/** @param {Design[]} designs */
function drawMasthead(designs) {
  const view = here().path[0] ?? "";
  const tabs = [...TABS].map(([path, label]) =>
    html("a", { id: `tab-${label}`, href: link(path), "aria-current": path === view && "page" }, label),
  );
  /** @type {(design: Design) => [string, string]} */
  const choice = ({ id, name }) => [
    id,
    designs.some((it) => it.name === name && it.id !== id) ? `${name} (${id.slice(0, 8)})` : name,
  ];
  /** @param {Event & {target: HTMLSelectElement}} event */
  const onchange = ({ target }) => location.assign(`#/${TABS.has(view) ? view : ""}?design=${target.value}`);
  const signOut = () => {
    token.forget();
    draw();
  };
  const parts = [
    html("button", { type: "button", class: "skip", onclick: () => main.focus() }, "Skip to the content"),
    html("a", { class: "brand", href: link("") }, html("img", { src: "assets/icon.svg", alt: "" }), "Faultline"),
    html("nav", { "aria-label": "Views" }, tabs),
    designs.length > 0 &&
      html("label", {}, "Design", select({ id: "design", onchange }, designs.map(choice), chosenDesign(designs)?.id)),
    token.get() && html("button", { type: "button", onclick: signOut }, "Sign out"),
  ];
  keepingFocus(masthead, () => fill(masthead, parts));
}

/**
 * @param {Design[]} designs
 * @param {AbortSignal} signal
 * @returns {Child}
 */
function view(designs, signal) {
  const { path, query } = here();
  const [name, design] = [path[0] ?? "", chosenDesign(designs)];
  if (name === "token") return tokenForm(() => location.assign(link("")));
  if (name === "upload") return upload(designs, design?.id, () => loadDesigns().then(drawMasthead, () => {}));
  const draw = VIEWS.get(name);
  const home = html("a", { href: "#/" }, "Go to the overview");
  if (!draw) return [heading("Not found"), empty("There is no such view", home)];
  if (!designs.length) {
    const advice = [
      html("a", { href: "#/upload" }, "Upload a design"),
      ", or run ",
      html("code", {}, "faultline demo"),
      " to see simulated lots.",
    ];
    return [heading("Welcome"), empty("There is no design yet", advice)];
  }
  if (!design) return [heading("Not found"), empty("There is no such design, or your token does not cover it", home)];
  // A link that is passed on must mean the same design once a newer one is uploaded.
  if (query.design !== design.id) history.replaceState(null, "", amended({ design: design.id, page: query.page }));
  const filter = { ...Object.fromEntries(FILTERS.map((key) => [key, query[key]])), design: design.id };
  return draw({ path, query, designs, design, filter, signal });
}

async function draw() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const path = here().path.join("/");
  if (path !== shownPath) fill(main, loading());
  const outcome = await loadDesigns().then(
    (designs) => ({ designs, error: null }),
    (error) => ({ designs: [], error }),
  );
  if (signal.aborted) return;
  const { designs, error } = outcome;
  const needsToken = error instanceof Refusal && [401, 403].includes(error.status);
  const signedIn = () => (path === "token" ? location.assign(link("")) : draw());
  const content = needsToken
    ? tokenForm(signedIn, (token.get() || error.status === 403) && error.message)
    : error
      ? failure(error, draw)
      : view(designs, signal);
  drawMasthead(designs);
  const keptFocus = keepingFocus(main, () => fill(main, content));
  document.title = `${main.querySelector("h1")?.textContent ?? "Dashboard"} · Faultline`;
  if (needsToken) main.querySelector("input")?.focus();
  else if (shownPath !== undefined && !keptFocus && !masthead.contains(document.activeElement))
    main.focus({ preventScroll: true });
  if (!keptFocus) scrollTo(0, 0);
  shownPath = path;
}

addEventListener("hashchange", draw);
drawMasthead([]);
draw();
