// The cells around a site: what feeds its net's driver, the driver, and the net's readers, from left to right.

import { get } from "./api.js";
import { html, svg } from "./dom.js";
import { count, name } from "./format.js";
import { loaded } from "./panel.js";

const [BOX_WIDTH, GAP, MARGIN] = [140, 110, 26];
const [PIN_PITCH, STUB, CAPTION] = [18, 14, 30];

/** @typedef {{cell: SchematicCell, x: number, y: number, height: number}} Box */

/**
 * @param {string} design
 * @param {string} site
 * @param {string[]} suspects Other sites to mark.
 * @param {AbortSignal} signal
 */
export function schematic(design, site, suspects, signal) {
  return loaded(
    signal,
    () => get("yield/schematic", { design, site }, signal),
    (found) => draw(found, suspects),
  );
}

/** @param {SchematicCell} cell */
function heightOf({ inputs, outputs }) {
  return 10 + PIN_PITCH * Math.max(1, inputs.length, outputs.length);
}

/**
 * Where the wires of a box's pins end.
 * @param {Box} box
 * @param {"inputs" | "outputs"} side
 */
function ends({ cell, x, y, height }, side) {
  return cell[side].map((pin, index) => ({
    ...pin,
    x: side === "inputs" ? x - STUB : x + BOX_WIDTH + STUB,
    y: y + height / 2 + PIN_PITCH * (index - (cell[side].length - 1) / 2),
  }));
}

/**
 * @param {Schematic} schematic
 * @param {string[]} suspects
 */
function draw({ site, net, sources, driver, readers, more_readers }, suspects) {
  const columns = [sources, driver ? [driver] : [], readers].filter((cells) => cells.length > 0);
  /** @param {SchematicCell[]} cells */
  const span = (cells) => cells.reduce((sum, cell) => sum + heightOf(cell) + CAPTION, 0);
  const [width, height] = [2 * MARGIN + 3 * BOX_WIDTH + 2 * GAP, Math.max(...columns.map(span)) + 4];
  const indent = ((3 - columns.length) * (BOX_WIDTH + GAP)) / 2;
  const boxes = columns.map((cells, column) => {
    let y = (height - span(cells)) / 2 + 6;
    return cells.map((cell) => {
      const box = { cell, x: indent + MARGIN + column * (BOX_WIDTH + GAP), y, height: heightOf(cell) };
      y += box.height + CAPTION;
      return box;
    });
  });

  const wires = boxes.slice(1).flatMap((column, before) => {
    const outputs = (boxes[before] ?? []).flatMap((box) => ends(box, "outputs"));
    const inputs = column.flatMap((box) => ends(box, "inputs"));
    return outputs.map((from, index) => {
      // The outer wires turn last, so that none cross.
      const track = from.x + (GAP - 2 * STUB) / 2 + 8 * Math.abs(index - (outputs.length - 1) / 2);
      const steps = inputs
        .filter((to) => to.net === from.net)
        .map((to) => `M${from.x} ${from.y}H${track}V${to.y}H${to.x}`);
      return svg(
        "path",
        { class: from.net === net ? "wire hot" : "wire", d: steps.join("") },
        svg("title", {}, from.net),
      );
    });
  });
  const pins = boxes.flat().flatMap((box) => [...ends(box, "inputs"), ...ends(box, "outputs")]);
  const others = pins.filter((pin) => pin.site !== site && suspects.includes(pin.site));
  const marks = [...others, ...pins.filter((pin) => pin.site === site)].map((pin) =>
    mark(pin.x, pin.y, pin.site === site),
  );
  const description = `Net ${net}, from ${driver?.name ?? "no driver"} to ${readers.map((it) => it.name).join(", ") || "nothing"}`;
  const attributes = { class: "schematic", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description };
  /** @type {(sign: Child, ...text: Child[]) => HTMLElement} */
  const key = (sign, ...text) => html("li", {}, svg("svg", { viewBox: "-9 -9 18 18" }, sign), html("span", {}, text));
  return [
    svg(
      "svg",
      attributes,
      wires,
      boxes.flat().map((box) => cellBox(box, net)),
      marks,
    ),
    html(
      "ul",
      { class: "legend" },
      key(mark(0, 0, true), name(site)),
      others.length > 0 && key(mark(0, 0, false), "other suspects"),
      key(
        svg("path", { class: "wire hot", d: "M-9 0H9" }),
        "net ",
        name(net),
        more_readers > 0 && `, with ${count(more_readers, "more reader")}`,
      ),
    ),
  ];
}

/**
 * @param {number} x
 * @param {number} y
 * @param {boolean} isChosen
 */
function mark(x, y, isChosen) {
  const r = isChosen ? 8 : 5.5;
  return svg("path", {
    class: isChosen ? "spot chosen" : "spot",
    d: `M${x} ${y - r}l${r} ${r}l${-r} ${r}l${-r} ${-r}z`,
  });
}

/**
 * @param {Box} box
 * @param {string} net
 */
function cellBox(box, net) {
  const { cell, x, y, height } = box;
  /** @type {(text: string, most: number) => string} */
  const tail = (text, most) => (text.length > most ? `…${text.slice(1 - most)}` : text);
  /** @param {"inputs" | "outputs"} side */
  const pins = (side) =>
    ends(box, side).map((pin) => {
      const inwards = side === "inputs" ? 1 : -1;
      const label = pin.site.startsWith(`${cell.name}/`) ? pin.site.slice(cell.name.length + 1) : "";
      const at = { x: pin.x + inwards * (STUB + 5), y: pin.y + 3.5, "text-anchor": inwards > 0 ? "start" : "end" };
      const stub = { class: pin.net === net ? "wire hot" : "wire", d: `M${pin.x} ${pin.y}h${inwards * STUB}` };
      return [svg("path", stub, svg("title", {}, pin.net)), svg("text", { class: "pin", ...at }, tail(label, 4))];
    });
  const middle = { x: x + BOX_WIDTH / 2, "text-anchor": "middle" };
  const port = cell.outputs.length ? "input" : "output";
  return svg(
    "g",
    {},
    svg("title", {}, `${cell.name} (${cell.cell_type || port})`),
    svg("rect", { class: "cell", x, y, width: BOX_WIDTH, height, rx: cell.cell_type ? 5 : height / 2 }),
    svg("text", { class: "type", y: y + height / 2 + 4, ...middle }, tail(cell.cell_type || port, 12)),
    svg("text", { class: "name", y: y + height + 14, ...middle }, tail(cell.name, 26)),
    pins("inputs"),
    pins("outputs"),
  );
}
