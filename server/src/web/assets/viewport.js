// A window onto a layout that can be zoomed and moved, with a scale bar. Its content is drawn in microns, with y upwards.

import { fill, html, svg } from "./dom.js";
import { number } from "./format.js";

/** The picture's own units. */
const [WIDTH, HEIGHT] = [860, 520];
/** The least and the most microns that the picture may be wide. */
const [NARROWEST, WIDEST] = [0.5, 200_000];
/** The width of the picture around a single via. */
const CLOSE_UP = 8;
const LONGEST_BAR = 170;

/**
 * @param {Child} content
 * @param {() => void} moved
 */
export function viewport(content, moved) {
  const centre = { x: 0, y: 0 };
  /** Units of the picture for each micron. */
  let scale = 1;
  const plane = svg("g", {}, content);
  const bar = svg("g", { class: "scale-bar" });
  const readout = html("p", { class: "note readout" }, "Drag to move. Ctrl and the wheel, or + and −, zoom.");
  const label = "The suspects on the layout. Arrow keys move it, and plus and minus zoom.";
  const attributes = { class: "layout", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, tabindex: 0, role: "application" };
  const picture = svg("svg", { ...attributes, "aria-label": label }, plane, bar);

  function update() {
    const toMiddle = `translate(${WIDTH / 2} ${HEIGHT / 2})`;
    plane.setAttribute("transform", `${toMiddle} scale(${scale} ${-scale}) translate(${-centre.x} ${-centre.y})`);
    fill(bar, scaleBar(scale));
    moved();
  }

  /** @param {number} microns */
  function setWidth(microns) {
    scale = WIDTH / Math.min(Math.max(microns, NARROWEST), WIDEST);
  }

  /**
   * @param {number} factor
   * @param {{x: number, y: number}} [fixed] The point that stays where it is.
   */
  function zoom(factor, fixed = { ...centre }) {
    const before = scale;
    setWidth(WIDTH / scale / factor);
    centre.x = fixed.x + ((centre.x - fixed.x) * before) / scale;
    centre.y = fixed.y + ((centre.y - fixed.y) * before) / scale;
    update();
  }

  /** @type {(right: number, up: number) => void} In microns. */
  const move = (right, up) => {
    centre.x += right;
    centre.y += up;
    update();
  };

  /** @param {Rectangle} rectangle */
  function show([x0, y0, x1, y1]) {
    Object.assign(centre, { x: (x0 + x1) / 2, y: (y0 + y1) / 2 });
    setWidth(Math.max(1.25 * (x1 - x0), (1.25 * (y1 - y0) * WIDTH) / HEIGHT, CLOSE_UP));
    update();
  }

  /** @returns {Rectangle} */
  function visible() {
    const half = { x: WIDTH / scale / 2, y: HEIGHT / scale / 2 };
    return [centre.x - half.x, centre.y - half.y, centre.x + half.x, centre.y + half.y];
  }

  /** @param {MouseEvent} event */
  function pointAt({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(plane.getScreenCTM()?.inverse());
    return { x, y };
  }

  let grabbed = { x: 0, y: 0 };
  picture.onpointerdown = (event) => {
    grabbed = pointAt(event);
    picture.setPointerCapture(event.pointerId);
  };
  picture.onpointermove = (event) => {
    const { x, y } = pointAt(event);
    if (picture.hasPointerCapture(event.pointerId)) move(grabbed.x - x, grabbed.y - y);
    else fill(readout, `x ${number(x, 2)} µm, y ${number(y, 2)} µm`);
  };
  picture.onwheel = (event) => {
    // The wheel alone scrolls the page.
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, pointAt(event));
  };
  picture.onkeydown = (event) => {
    const step = HEIGHT / scale / 5;
    /** @type {Record<string, () => void>} */
    const actions = {
      ArrowLeft: () => move(-step, 0),
      ArrowRight: () => move(step, 0),
      ArrowUp: () => move(0, step),
      ArrowDown: () => move(0, -step),
      "+": () => zoom(2),
      "=": () => zoom(2),
      "-": () => zoom(0.5),
    };
    const action = actions[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };
  return { element: html("div", {}, picture, readout), zoom, show, visible };
}

/**
 * A bar of 1, 2 or 5 times a power of ten.
 * @param {number} scale
 */
function scaleBar(scale) {
  const most = LONGEST_BAR / scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const microns = power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
  const length = microns * scale;
  return [
    svg("rect", { x: 8, y: HEIGHT - 46, width: length + 24, height: 38, rx: 4 }),
    svg("path", { d: `M20 ${HEIGHT - 23}v6h${length}v-6` }),
    svg(
      "text",
      { x: 20 + length / 2, y: HEIGHT - 28, "text-anchor": "middle" },
      `${Number(microns.toPrecision(1))} µm`,
    ),
  ];
}
