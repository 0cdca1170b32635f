// A die's suspects on the layout, among the wires and cells around them.

import { get } from "./api.js";
import { fill, html, svg, table } from "./dom.js";
import { defectSign } from "./failures.js";
import { downloadLinks } from "./filters.js";
import { count, fault, name, number } from "./format.js";
import { card, failure } from "./panel.js";
import { viewport } from "./viewport.js";

/** The name that locations have for the outline of an instance. */
const CELLS = "cell";
const COLOURS = 10;
const LISTED_PLACES = 200;
/** Their names go in a URL. */
const MARKED_SITES = 24;
/** The wires are fetched once the view has been still for this long. */
const STILL_MILLISECONDS = 150;

/** @typedef {SuspectLocation & {suspect: Suspect, defect: number}} Place */

/**
 * Nothing, unless a suspect has a location.
 * @param {Diagnosis} diagnosis
 * @param {Multiplet} multiplet
 * @param {AbortSignal} signal
 */
export function layoutCard({ id, design_id }, { defects }, signal) {
  const places = defects.flatMap(placesOf);
  if (!places.length) return null;
  const sites = new Set(places.flatMap(({ suspect }) => [suspect.site, suspect.other ?? suspect.site]));

  /** @type {LayoutView | undefined} */
  let surroundings;
  /** @type {Place | undefined} */
  let chosen;
  /** @type {Set<string>} */
  const hidden = new Set();
  const drawing = svg("g");
  const layerButtons = html("div", { class: "layers", role: "group", "aria-label": "Layers" });
  const status = html("div", { role: "status" });
  const redraw = () => surroundings && fill(drawing, draw(surroundings, places, hidden, chosen));

  let timer = 0;
  let fetching = new AbortController();
  const view = viewport(drawing, () => {
    view.element.ariaBusy = "true";
    fetching.abort();
    clearTimeout(timer);
    timer = setTimeout(load, STILL_MILLISECONDS);
  });

  async function load() {
    fetching = new AbortController();
    const stale = AbortSignal.any([signal, fetching.signal]);
    const query = new URLSearchParams({ design: design_id, window: view.visible().join(",") });
    for (const site of [...sites].slice(0, MARKED_SITES)) query.append("site", site);
    try {
      /** @type {LayoutView} */
      const found = await get("yield/layout", query.toString(), stale);
      if (!surroundings) fill(layerButtons, layerNames(found).map(layerButton));
      surroundings = found;
      redraw();
      fill(status, found.too_large && html("p", { class: "note" }, "Zoom in to see the other wires and the cells."));
    } catch (error) {
      if (stale.aborted) return;
      fill(status, failure(error, load));
    }
    view.element.ariaBusy = null;
  }

  /** @type {(layer: string, index: number) => HTMLElement} */
  const layerButton = (layer, index) => {
    const onchange = () => {
      if (!hidden.delete(layer)) hidden.add(layer);
      redraw();
    };
    const box = html("input", { type: "checkbox", checked: true, onchange });
    return html("label", { class: colour(index) }, box, name(layer));
  };

  /** @param {Place} [place] By default, all of them. */
  function choose(place) {
    chosen = place;
    view.show(around(place ? [place] : places));
    redraw();
  }

  /** @type {(label: string, onclick: () => void) => HTMLElement} */
  const button = (label, onclick) => html("button", { type: "button", class: "small", onclick }, label);
  const controls = [
    button("Zoom in", () => view.zoom(2)),
    button("Zoom out", () => view.zoom(0.5)),
    button("All suspects", () => choose()),
    button("Whole layout", () => surroundings && view.show(surroundings.outline)),
  ];
  choose();
  const picture = html("div", {}, html("div", { class: "layers" }, controls), view.element, layerButtons, status);
  const downloads = [
    { label: "KLayout markers", format: "lyrdb" },
    { label: "Coordinates as CSV", format: "csv" },
  ];
  return card("On the layout", html("div", { class: "columns" }, picture, placeTable(places, choose)), {
    note: "Outlined boxes are where to look. The suspects' nets are drawn stronger than the other wires.",
    tools: downloadLinks({ diagnosis: id, rows: "locations" }, downloads),
  });
}

/**
 * Each place once, with the first suspect that has it.
 * @param {Defect} defect
 * @param {number} index
 */
function placesOf({ suspects }, index) {
  /** @type {Map<string, Place>} */
  const places = new Map();
  for (const suspect of suspects) {
    for (const location of suspect.locations ?? []) {
      const key = JSON.stringify(location);
      if (!places.has(key)) places.set(key, { ...location, suspect, defect: index });
    }
  }
  return [...places.values()];
}

/**
 * From the bottom up.
 * @param {LayoutView} view
 */
function layerNames({ layers }) {
  return [CELLS, ...layers.map((layer) => layer.name)];
}

/** @param {number} index In `layerNames`. */
function colour(index) {
  return index > 0 ? `layer-${(index - 1) % COLOURS}` : "layer-cells";
}

/**
 * @param {Place[]} places
 * @returns {Rectangle}
 */
function around(places) {
  /** @type {Rectangle} */
  let all = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { box } of places) {
    all = [Math.min(all[0], box[0]), Math.min(all[1], box[1]), Math.max(all[2], box[2]), Math.max(all[3], box[3])];
  }
  return all;
}

/**
 * @param {string} kind
 * @param {Rectangle[]} rectangles
 * @param {Child} [title]
 */
function shapes(kind, rectangles, title) {
  const d = rectangles.map(([x0, y0, x1, y1]) => `M${x0} ${y0}H${x1}V${y1}H${x0}z`).join("");
  return d && svg("path", { class: kind, d }, title && svg("title", {}, title));
}

/**
 * @param {LayoutView} view
 * @param {Place[]} places
 * @param {Set<string>} hidden
 * @param {Place | undefined} chosen
 */
function draw(view, places, hidden, chosen) {
  const names = layerNames(view);
  const layers = view.layers.filter((layer) => !hidden.has(layer.name));
  /** @param {string} layer */
  const colourOf = (layer) => colour(names.indexOf(layer));
  /** @param {Place} place */
  const marker = (place) => {
    const kind = `place ${colourOf(place.layer)}${place === chosen ? " chosen" : ""}`;
    return shapes(kind, [place.box], `Defect ${place.defect + 1}, ${place.layer}: ${place.suspect.site}`);
  };
  // The likeliest comes last, so that it lies on top.
  const shown = places.filter((place) => !hidden.has(place.layer) && place !== chosen).reverse();
  return [
    shapes("outline", [view.outline]),
    !hidden.has(CELLS) && shapes("cells", view.cells),
    layers.map((layer) => shapes(`wires ${colourOf(layer.name)}`, layer.wires)),
    layers.map((layer) => shapes(`nets ${colourOf(layer.name)}`, layer.site_wires)),
    shown.map(marker),
    chosen && !hidden.has(chosen.layer) && marker(chosen),
  ];
}

/**
 * @param {Place[]} places
 * @param {(place: Place) => void} choose
 */
function placeTable(places, choose) {
  /** @type {(from: number, to: number) => Child} */
  const span = (from, to) => html("div", { class: "tight" }, `${number(from, 2)} – ${number(to, 2)}`);
  const rows = places.slice(0, LISTED_PLACES).map((place, index) => {
    const [x0, y0, x1, y1] = place.box;
    const show = { type: "button", class: "small", "aria-label": `Show location ${index + 1}` };
    return [
      [defectSign(place.defect), " ", fault(place.suspect)],
      html("span", { class: "tight" }, name(place.layer)),
      [span(x0, x1), span(y0, y1)],
      html("button", { ...show, onclick: () => choose(place) }, "Show"),
    ];
  });
  const more = places.length - rows.length;
  return html(
    "div",
    { class: "places" },
    table(["Suspect", "Layer", ">x, y in µm", ">"], rows),
    more > 0 && html("p", { class: "note foot" }, `The files also list ${count(more, "more location")}.`),
  );
}
