// The list of dies.

import { get } from "./api.js";
import { noDies } from "./charts.js";
import { field, html, table } from "./dom.js";
import { barChip, chip, exportLinks, filters } from "./filters.js";
import { badge, confidence, dieName, fault, number, time } from "./format.js";
import { card, heading, loaded } from "./panel.js";
import { amended, link, splitBar } from "./place.js";

const PAGE_SIZE = 50;

/** @param {Page} page */
export function dies(page) {
  const { query, signal } = page;
  const filter = { ...page.filter, bar: query.bar, x: query.x, y: query.y };

  /** The server may end a page early, so this asks until it is full. */
  async function load() {
    /** @type {DiePage} */
    const all = { dies: [], next_page_token: query.page ?? "" };
    do {
      const paging = { page_size: PAGE_SIZE - all.dies.length, page_token: all.next_page_token };
      /** @type {DiePage} */
      const more = await get("yield/dies", { ...filter, ...paging }, signal);
      all.dies.push(...more.dies);
      all.next_page_token = more.next_page_token;
    } while (all.next_page_token && all.dies.length < PAGE_SIZE);
    return all;
  }

  /** @param {DiePage} found */
  function draw({ dies, next_page_token }) {
    if (!dies.length) return noDies();
    const pager = [
      query.page && html("a", { class: "button", href: amended({}) }, "Newest"),
      next_page_token && html("a", { class: "button", href: amended({ page: next_page_token }) }, "Older"),
    ];
    return [
      table(["Die", "Status", ">Failures", "Defects", ">Confidence", ">Received"], dies.map(row)),
      html("nav", { class: "tools foot", "aria-label": "Pages" }, pager),
    ];
  }

  const bar = splitBar(query.bar ?? "site:");
  /** @param {Event & {target: HTMLInputElement}} event */
  const onchange = ({ target }) => location.assign(amended({ bar: target.value && `site:${target.value.trim()}` }));
  const more = [
    bar.by === "site"
      ? field("Names the site", html("input", { value: bar.name, placeholder: "Any site", size: 20, onchange }))
      : barChip(query.bar),
    (query.x || query.y) && chip(`At (${query.x ?? "any"}, ${query.y ?? "any"})`, { x: undefined, y: undefined }),
  ];
  const note = "The newest first. Each die shows once, by its latest diagnosis.";
  return [
    heading("Dies", null, filters(page, more)),
    card("Matching dies", loaded(signal, load, draw), { note, tools: exportLinks(filter) }),
  ];
}

/** @param {DieSummary} summary */
function row({ diagnosis_id, die, log, status, failures, defects, defect_count, create_time }) {
  const lines = defects.map(({ suspect, suspects }) =>
    html("div", {}, fault(suspect), suspects > 1 && html("span", { class: "quiet" }, `, or ${suspects - 1} more`)),
  );
  return [
    html("a", { class: "tight", href: link(`die/${diagnosis_id}`) }, dieName(die, log)),
    badge(status),
    number(failures),
    [
      lines,
      defect_count > defects.length && html("div", { class: "quiet" }, `and ${defect_count - defects.length} more`),
    ],
    defects.map((defect) => html("div", {}, confidence(defect.confidence))),
    time(create_time),
  ];
}
