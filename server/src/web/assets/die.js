// One die: its defects and their suspects, its failures, and the cells around a suspect.

import { get } from "./api.js";
import { fill, html, table } from "./dom.js";
import { defectSign, failurePictures } from "./failures.js";
import {
  KINDS,
  badge,
  confidence,
  count,
  dieName,
  fault,
  name,
  number,
  remarks,
  sentence,
  time,
  word,
} from "./format.js";
import { layoutCard } from "./layout.js";
import { card, empty, heading, loaded } from "./panel.js";
import { amended, barLink, link } from "./place.js";
import { schematic } from "./schematic.js";
import { isOpen, sessionCard } from "./session.js";

const SHOWN_SUSPECTS = 6;
const SHOWN_RANKS = 30;

/** @param {Page} page */
export function die(page) {
  const load = () => get(`diagnoses/${page.path[1]}`, {}, page.signal);
  return loaded(
    page.signal,
    load,
    (diagnosis) => draw(diagnosis, page),
    (diagnosis) => (isPending(diagnosis) || diagnosis.sessions.some(isOpen) ? Date.now() : undefined),
  );
}

/** @param {Diagnosis} diagnosis */
function isPending({ status }) {
  return status === "queued" || status === "running";
}

/**
 * Whether nothing keeps the likeliest multiplet from being exact but the way that its defects behave.
 * @param {Diagnosis} diagnosis
 */
function fitsByNoFaultModel({ multiplets: [best], looks_cut, failures, unused_failures }) {
  if (!best || looks_cut || failures <= unused_failures) return false;
  return best.counts.tfsp + best.counts.tpsf === 0 && best.defects.some(({ suspects }) => suspects[0]?.behaviour);
}

/**
 * @param {Diagnosis} diagnosis
 * @param {Page} page
 */
function draw(diagnosis, page) {
  const { lot, wafer, status, failures, unused_failures, method, logs, create_time, tags = {} } = diagnosis;
  const title = dieName(diagnosis, diagnosis.log);
  document.title = `${title} · Faultline`;
  const facts = [
    failures > 0 && count(failures, "failure"),
    unused_failures > 0 && `${count(unused_failures, "failing row")} not used`,
    name(logs.join(", ")),
    ["received ", time(create_time)],
    `method ${method}`,
    ...Object.entries(tags).map(([key, value]) => name(`${key}=${value}`)),
  ].filter(Boolean);
  const onWafer =
    lot &&
    wafer &&
    html("a", { class: "button", href: link("wafers", { design: diagnosis.design_id, lot, wafer }) }, "Show its wafer");
  const cautions = [
    diagnosis.superseded && "Another diagnosis speaks for this die, and only that one counts in yield queries.",
    diagnosis.budget_spent && "The budget ended the search. A larger one may give a better answer.",
    status === "partial" &&
      (fitsByNoFaultModel(diagnosis)
        ? "This answer fits every observation, but no fault model can simulate it, so it is not exact."
        : "No set of defects reproduces all of this log. Treat these suspects as leads."),
    ...(diagnosis.warnings ?? []),
  ].filter(Boolean);
  return [
    heading(
      [title, " ", badge(status)],
      facts.map((fact, index) => [index > 0 && " · ", fact]),
      onWafer,
    ),
    cautions.map((text) => html("p", { class: "caution" }, html("strong", {}, "Note: "), text)),
    answer(diagnosis, page),
    diagnosis.sessions.map(sessionCard),
  ];
}

/**
 * @param {Diagnosis} diagnosis
 * @param {Page} page
 */
function answer(diagnosis, { query, signal }) {
  const { multiplets, ranking, status, message } = diagnosis;
  const [best, ...others] = multiplets;
  const first = best?.defects[0]?.suspects[0] ?? ranking[0];
  if (isPending(diagnosis)) return card("Answer", empty("Waiting for the diagnosis", "It will appear here."));
  if (status === "passing") return card("Answer", empty("This die passes", "Its log holds no failure."));
  if (!first)
    return card("Answer", empty("There is no answer", sentence(message ?? "no suspect accounts for these failures")));

  const drawing = html("div");
  /** @param {string} site */
  const show = (site) => {
    const defect = multiplets.flatMap((it) => it.defects).find((it) => it.suspects.some((it) => it.site === site));
    fill(drawing, schematic(diagnosis.design_id, site, defect?.suspects.map((it) => it.site) ?? [], signal));
    for (const button of lists.querySelectorAll("[data-site]")) {
      button.setAttribute("aria-pressed", String(button.getAttribute("data-site") === site));
    }
  };
  /** @param {string} site */
  const choose = (site) => {
    history.replaceState(null, "", amended({ site }));
    show(site);
  };
  const lists = html(
    "div",
    {},
    best?.defects.map((defect, index) => defectCard(defect, index, choose)),
    others.length > 0 && card("Other multiplets", others.map(alternative), { note: "Less likely sets of defects." }),
    !best && card("Ranking", rankingTable(ranking, choose)),
  );
  show(query.site ?? first.site);
  const note = "Pattern against scan cell or output. Cell 0 is the first bit out.";
  return [
    best && layoutCard(diagnosis, best, signal),
    best && card("Failures", failurePictures(diagnosis, best), { note }),
    html(
      "div",
      { class: "columns even" },
      lists,
      html("div", { class: "sticky" }, card("Around the suspect", drawing)),
    ),
  ];
}

/**
 * The columns that every table of suspects has.
 * @param {Suspect} suspect
 * @param {(site: string) => void} choose
 */
function suspectCells(suspect, choose) {
  const { site, kind, other, cell_type } = suspect;
  const cause = remarks(suspect);
  return [
    name(site, barLink("site", site)),
    [
      html("span", { class: "tight" }, word(KINDS, kind)),
      other && [" with ", name(other, barLink("site", other))],
      cause && html("div", { class: "note" }, cause),
    ],
    cell_type && name(cell_type),
    html(
      "button",
      { type: "button", class: "small", "data-site": site, "aria-label": `Draw ${site}`, onclick: () => choose(site) },
      "Draw",
    ),
  ];
}

/**
 * @param {Defect} defect
 * @param {number} index
 * @param {(site: string) => void} choose
 */
function defectCard(defect, index, choose) {
  const { counts, cell } = defect;
  const suspects = defect.suspects.filter((it) => !it.internal);
  const inside = defect.suspects.filter((it) => it.internal);
  const hasShares = suspects[0]?.share !== undefined;
  /** @param {Suspect[]} some */
  const list = (some) =>
    table(
      [...(hasShares ? [">Share"] : []), "Suspect", "Kind", "Cell", ">"],
      some.map((it) => [...(hasShares ? [confidence(it.share ?? 0)] : []), ...suspectCells(it, choose)]),
    );
  const notes = [
    defect.truncated && "The list is cut short: other suspects fit too.",
    suspects.length > 1 &&
      (defect.proved_equivalent ? "No pattern can tell these apart." : "The applied patterns do not tell these apart."),
    defect.behaviour && `Behaviour: ${defect.behaviour}.`,
    cell && `${cell.instance} fails when ${cell.inputs.join(", ")} are ${cell.failing.join(" or ")}.`,
  ].filter(Boolean);
  const body = [
    folded(suspects, list),
    notes.length > 0 && html("p", { class: "note foot" }, notes.join(" ")),
    inside.length > 0 && [html("h3", {}, "Inside the cells"), folded(inside, internalTable)],
  ];
  const section = card(`Defect ${index + 1}`, body, {
    note: `Alone, it gives ${count(counts.tfsf, "logged failure")}, and ${number(counts.tpsf)} that the tester did not see.`,
    tools: html("span", { class: "badge" }, `${confidence(defect.confidence)} confidence`),
  });
  section.querySelector("h2")?.prepend(defectSign(index));
  return section;
}

/**
 * The first suspects, and the rest behind a fold.
 * @param {Suspect[]} suspects
 * @param {(some: Suspect[]) => Child} list
 */
function folded(suspects, list) {
  const rest = suspects.slice(SHOWN_SUSPECTS);
  return [
    list(suspects.slice(0, SHOWN_SUSPECTS)),
    rest.length > 0 && html("details", {}, html("summary", {}, count(rest.length, "more suspect")), list(rest)),
  ];
}

/** @param {Suspect[]} suspects */
function internalTable(suspects) {
  const rows = suspects.map(({ share = 0, instance = "", internal = "", cell_type = "" }) => [
    confidence(share),
    name(instance),
    name(internal),
    name(cell_type),
  ]);
  return table([">Share", "Instance", "Defect", "Cell"], rows);
}

/**
 * @param {Multiplet} multiplet
 * @param {number} index
 */
function alternative({ exact, defects }, index) {
  const lines = defects.map(({ suspects }) =>
    html(
      "li",
      {},
      suspects.filter((it) => !it.internal).map((it, at) => html("div", {}, at > 0 && "or ", fault(it))),
    ),
  );
  const summary = `Multiplet ${index + 2}: ${count(defects.length, "defect")}, ${exact ? "exact" : "not exact"}`;
  return html("details", {}, html("summary", {}, summary), html("ol", { class: "alternative" }, lines));
}

/**
 * @param {Diagnosis["ranking"]} ranking
 * @param {(site: string) => void} choose
 */
function rankingTable(ranking, choose) {
  const rows = ranking.slice(0, SHOWN_RANKS).map((it) => [it.rank, number(it.score, 1), ...suspectCells(it, choose)]);
  return table([">Rank", ">Score", "Suspect", "Kind", "Cell", ">"], rows);
}
