// A log's failures, pattern against scan cell. Each defect has a shape as well as a colour.

import { html, svg } from "./dom.js";
import { count, number } from "./format.js";

const [WIDTH, LEFT, RIGHT, TOP, BOTTOM] = [1200, 130, 16, 8, 42];
const [ROW_HEIGHT, MAX_HEIGHT] = [18, 420];

/** @type {((size: number) => string)[]} Each is drawn around the pen's position. */
const SHAPES = [
  (r) => `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
  (r) => `m0 ${-1.2 * r}l${1.1 * r} ${2 * r}h${-2.2 * r}z`,
  (r) => `m${-0.9 * r} ${-0.9 * r}h${1.8 * r}v${1.8 * r}h${-1.8 * r}z`,
  (r) => `m0 ${-1.2 * r}l${1.2 * r} ${1.2 * r}l${-1.2 * r} ${1.2 * r}l${-1.2 * r} ${-1.2 * r}z`,
  (r) => `m0 ${1.2 * r}l${1.1 * r} ${-2 * r}h${-2.2 * r}z`,
  (r) => `m${-1.2 * r} 0h${2.4 * r}m${-1.2 * r} ${-1.2 * r}v${2.4 * r}`,
];

/**
 * The class and the shape of a defect's marks. -1 stands for the failures that no defect explains.
 * @param {number} index
 */
function style(index) {
  // Once the shapes run out they come round again, each time with another colour.
  const colour = (index + Math.floor(index / SHAPES.length)) % SHAPES.length;
  /** @param {number} r */
  const cross = (r) => `m${-r} ${-r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
  return {
    kind: index < 0 ? "mark unexplained" : `mark colour-${colour}`,
    shape: SHAPES[index % SHAPES.length] ?? cross,
  };
}

/** @param {number} index */
export function defectSign(index) {
  const { kind, shape } = style(index);
  const attributes = { class: "defect-sign", viewBox: "-7 -7 14 14", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { class: kind, d: `M0 0${shape(4.5)}` }));
}

/**
 * @param {Diagnosis} diagnosis
 * @param {Multiplet} multiplet
 */
export function failurePictures({ logs }, { defects, unexplained }) {
  const series = [...defects.map(({ explains }, index) => ({ index, set: explains })), { index: -1, set: unexplained }];
  const keys = series.flatMap(({ index, set }) => {
    const label = index < 0 ? "Unexplained" : `Defect ${index + 1}`;
    return set?.count ? [html("li", {}, defectSign(index), `${label}: ${count(set.count, "failure")}`)] : [];
  });
  const marks = series.flatMap(({ index, set }) =>
    (set?.pins ?? []).flatMap(({ log_index, pin, patterns, cells }) =>
      patterns.map((pattern, at) => ({ index, log: log_index, pin, cell: cells?.[at], pattern })),
    ),
  );
  const total = series.reduce((sum, { set }) => sum + (set?.count ?? 0), 0);
  // The rounds of an adaptive session come after the logs.
  const failing = [...new Set(marks.map((mark) => mark.log))].sort((a, b) => a - b);
  const pictures = failing.map((log) => {
    const isNamed = logs.length > 1 || failing.some((other) => other > 0);
    const title = isNamed && html("h3", {}, logs[log] ?? `Round ${log - logs.length + 1}`);
    return [title, html("div", { class: "scroll" }, picture(marks.filter((mark) => mark.log === log)))];
  });
  return [
    pictures,
    html("ul", { class: "legend" }, keys),
    marks.length < total && html("p", { class: "note foot" }, `Only ${number(marks.length)} of them are drawn.`),
  ];
}

/** @param {{index: number, pin: string, cell?: number, pattern: number}[]} marks */
function picture(marks) {
  /** @param {{pin: string, cell?: number}} mark */
  const label = ({ pin, cell }) => (cell === undefined ? pin : `${pin} · ${cell}`);
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const names = [...new Set(marks.map(label))].sort(byName);
  const rows = new Map(names.map((name, row) => [name, row]));
  const pitch = Math.min(ROW_HEIGHT, MAX_HEIGHT / names.length);
  const bottom = TOP + pitch * names.length;
  const step = tickStep(marks.reduce((most, mark) => Math.max(most, mark.pattern), 1));
  const last = step * Math.ceil(marks.reduce((most, mark) => Math.max(most, mark.pattern), 1) / step);
  /** @param {number} pattern */
  const x = (pattern) => Math.round(10 * (LEFT + 10 + ((WIDTH - LEFT - RIGHT - 20) * pattern) / last)) / 10;
  /** @param {number} row */
  const y = (row) => Math.round(10 * (TOP + pitch * (row + 0.5))) / 10;

  const stride = Math.ceil(12 / pitch);
  const rowLabels = names.flatMap((name, row) => {
    const shown = name.length > 17 ? `…${name.slice(-16)}` : name;
    const text = svg(
      "text",
      { class: "name", x: LEFT - 8, y: y(row) + 4, "text-anchor": "end" },
      shown,
      svg("title", {}, name),
    );
    return row % stride ? [] : [svg("path", { class: "grid", d: `M${LEFT} ${y(row)}H${WIDTH - RIGHT}` }), text];
  });
  const ticks = Array.from({ length: last / step + 1 }, (_, tick) => [
    svg("path", { class: "axis", d: `M${x(tick * step)} ${bottom + 4}v4` }),
    svg("text", { x: x(tick * step), y: bottom + 21, "text-anchor": "middle" }, number(tick * step)),
  ]);
  const size = marks.length > 1500 ? 1.6 : Math.max(2, Math.min(3.6, pitch / 2));
  const layers = [...new Set(marks.map((mark) => mark.index))].map((index) => {
    const { kind, shape } = style(index);
    const own = marks.filter((mark) => mark.index === index);
    const steps = own.map((mark) => `M${x(mark.pattern)} ${y(rows.get(label(mark)) ?? 0)}${shape(size)}`);
    return svg("path", { class: kind, d: steps.join("") });
  });
  const patterns = new Set(marks.map((mark) => mark.pattern)).size;
  const description = `Failures in ${count(patterns, "pattern")}, at ${count(names.length, "place")}`;
  return svg(
    "svg",
    { class: "failures", viewBox: `0 0 ${WIDTH} ${bottom + BOTTOM}`, role: "img", "aria-label": description },
    rowLabels,
    svg("path", { class: "axis", d: `M${LEFT} ${bottom + 4}H${WIDTH - RIGHT}` }),
    ticks,
    svg("text", { x: (LEFT + WIDTH) / 2, y: bottom + 38, "text-anchor": "middle" }, "Pattern"),
    layers,
  );
}

/**
 * 1, 2 or 5 times a power of ten, for about ten ticks.
 * @param {number} range
 */
function tickStep(range) {
  const power = 10 ** Math.max(0, Math.floor(Math.log10(range / 12)));
  return power * ([1, 2, 5].find((factor) => range / (factor * power) <= 12) ?? 10);
}
