// Sending a design, its patterns and fail logs from the browser.

import { post } from "./api.js";
import { field, fill, html, select, table } from "./dom.js";
import { count, dieName, name, sentence } from "./format.js";
import { card, empty, failure, heading } from "./panel.js";
import { link } from "./place.js";

/** The log files that are on their way at once. */
const PARALLEL = 4;
const SHOWN_RECEIPTS = 50;

/**
 * @param {Design[]} designs
 * @param {string | undefined} chosen The id of the design that is in view.
 * @param {() => void} designsChanged
 */
export function upload(designs, chosen, designsChanged) {
  const logs = html("div", {}, logsForm(designs, chosen));
  /** @param {Design} design */
  const stored = (design) => {
    designs = [design, ...designs.filter(({ id }) => id !== design.id)];
    fill(logs, logsForm(designs, design.id));
    designsChanged();
  };
  return [
    heading("Upload", "Formats are recognised by content, and any file may be packed with gzip, bzip2, xz or zip."),
    html(
      "div",
      { class: "columns even" },
      card("A design and its patterns", designForm(stored), {
        note: "To add patterns, send the same netlist again with them.",
      }),
      card("Fail logs", logs, { note: "Sending a log twice stores it once." }),
    ),
  ];
}

/**
 * @param {string} action
 * @param {Child[]} fields
 * @param {(show: (progress: Child) => void) => Promise<Child>} send
 */
function form(action, fields, send) {
  const button = html("button", { class: "primary" }, action);
  const outcome = html("div", { role: "status" });
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    // Not `disabled`, which would take the keyboard's focus away.
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    fill(outcome, await send((progress) => fill(outcome, html("p", { class: "loading" }, progress))).catch(failure));
    button.ariaDisabled = null;
  };
  return html("form", { onsubmit }, fields, button, outcome);
}

/** @param {Attributes} attributes */
function filePicker(attributes) {
  const input = html("input", { type: "file", ...attributes });
  return { input, files: () => [...(input.files ?? [])] };
}

/**
 * Several files as one body, and the parameters that tell the server where each ends.
 * @param {Record<string, File[]>} filesByRole
 */
function endToEnd(filesByRole) {
  const query = new URLSearchParams();
  for (const [role, files] of Object.entries(filesByRole)) {
    for (const file of files) query.append(role, `${file.size}:${file.name}`);
  }
  return { query, body: new Blob(Object.values(filesByRole).flat()) };
}

/** @param {(design: Design) => void} stored */
function designForm(stored) {
  const netlist = filePicker({ multiple: true, required: true });
  const library = filePicker({ multiple: true });
  const patterns = filePicker({ multiple: true, required: true });
  const includes = filePicker({ multiple: true });
  const neighbours = filePicker({});
  const sdf = filePicker({});
  const clockPeriod = html("input", { type: "number", min: 0, step: "any" });
  const lef = filePicker({ multiple: true });
  const def = filePicker({});
  const spice = filePicker({ multiple: true });
  const title = html("input");
  const top = html("input");
  const fields = [
    field("Netlist", netlist.input, "Structural Verilog, .bench or .ckt"),
    field("Cell libraries", library.input, "For a Verilog netlist"),
    field("Patterns", patterns.input, "STIL, WGL or native pattern files"),
    field("Included files", includes.input, "If the STIL files have Include statements"),
    field("Neighbouring nets", neighbours.input, "Optional: CSV or SPEF, to narrow bridges down"),
    html(
      "div",
      { class: "pair" },
      field("Layout", def.input, "Optional: DEF, for layers and coordinates"),
      field("LEF files", lef.input, "The layout's technology and cells"),
    ),
    field("Transistors", spice.input, "Optional: SPICE, CDL or UDFM, to name defects inside cells"),
    html(
      "div",
      { class: "pair" },
      field("Delays", sdf.input, "Optional: SDF, for small delays"),
      field("Clock period", clockPeriod, "In ns. By default, the longest path"),
    ),
    html(
      "div",
      { class: "pair" },
      field("Name", title, "By default, the netlist's"),
      field("Top module", top, "By default, the one that no other uses"),
    ),
  ];
  return form("Upload design", fields, async (show) => {
    const sources = endToEnd({
      // A design's id depends on this order, which is that of the command line too.
      netlist: netlist.files(),
      library: library.files(),
      neighbours: neighbours.files(),
      sdf: sdf.files(),
      lef: lef.files(),
      def: def.files(),
      spice: spice.files(),
    });
    sources.query.set("clock_period", clockPeriod.value);
    sources.query.set("design", title.value);
    sources.query.set("top", top.value);
    show("Reading the design…");
    /** @type {Design} */
    const design = await post("designs", sources.query.toString(), sources.body);
    const warnings = [...design.warnings];
    for (const file of patterns.files()) {
      show(`Simulating ${file.name}…`);
      const { query, body } = endToEnd({ patterns: [file], include: includes.files() });
      /** @type {PatternSet} */
      const set = await post(`designs/${design.id}/pattern-sets`, query.toString(), body);
      design.pattern_sets = [...design.pattern_sets.filter(({ id }) => id !== set.id), set];
      warnings.push(...set.warnings);
    }
    stored(design);
    const sizes = `${count(design.cells, "cell")}, ${count(design.pattern_sets.length, "pattern set")}`;
    return [
      html("p", { class: "success" }, "✓ Stored ", name(design.name), `: ${sizes}.`),
      warnings.map((warning) => html("p", { class: "caution" }, html("strong", {}, "Warning: "), warning)),
    ];
  });
}

/**
 * @param {Design[]} designs
 * @param {string | undefined} chosen
 */
function logsForm(designs, chosen) {
  if (!designs.length) return empty("There is no design yet", "Upload one first.");
  const logs = filePicker({ multiple: true, required: true });
  const sets = html("select");
  const listSets = () => {
    const names = new Set(designs.find(({ id }) => id === design.value)?.pattern_sets.map((set) => set.name));
    fill(
      sets,
      html("option", { value: "" }, "As each log says"),
      [...names].map((value) => html("option", { value }, value)),
    );
  };
  const design = select(
    { id: "logs-design", onchange: listSets },
    designs.map(({ id, name }) => [id, name]),
    chosen,
  );
  listSets();
  const lot = html("input");
  const wafer = html("input");
  const reading = logOptions();
  const fields = [
    html("div", { class: "pair" }, field("For the design", design), field("Pattern set", sets)),
    field("Log files", logs.input, "Native CSV, a tester's text log, or STDF"),
    html(
      "div",
      { class: "pair" },
      field("Lot", lot, "In place of the logs' own"),
      field("Wafer", wafer, "In place of the logs' own"),
    ),
    reading.fields,
  ];
  return form("Upload logs", fields, async (show) => {
    const id = design.value;
    const waiting = logs.files();
    /** @type {Receipt[]} */
    const receipts = [];
    const batch = [["pattern_set", sets.value], ["lot", lot.value], ["wafer", wafer.value], ...reading.parameters()];
    const sendRest = async () => {
      for (let file; (file = waiting.shift());) {
        show(`Sending, with ${count(waiting.length + 1, "file")} to go…`);
        const { name } = file;
        const refused = (/** @type {Error} */ error) => ({ receipts: [{ name, refusal: error.message }] });
        const modified = new Date(file.lastModified).toISOString();
        const query = new URLSearchParams([...batch, ["name", name], ["modified", modified]]);
        const answer = await post(`designs/${id}/logs`, query.toString(), file).catch(refused);
        answer.receipts.forEach((/** @type {Receipt} */ receipt) => receipts.push(receipt));
      }
    };
    await Promise.all(Array.from({ length: PARALLEL }, sendRest));
    return receiptList(receipts, id);
  });
}

/** The fields that say how to read the logs, and the parameters that they make. The server ignores an empty one. */
function logOptions() {
  const limit = html("input", { type: "number", min: 1 });
  const pinLimit = html("input", { type: "number", min: 1 });
  const offset = html("input", { type: "number" });
  const aliases = html("input");
  const end = select({}, [
    ["", "As each log says"],
    ["true", "May be cut off"],
  ]);
  const fields = [
    html(
      "div",
      { class: "pair" },
      field("Fail limit", limit, "If the tester stops logging at this many failures"),
      field("Fail limit for a pin", pinLimit, "If it stops logging a pin at this many"),
    ),
    html(
      "div",
      { class: "pair" },
      field("End of the logs", end, "Whether the tester may have stopped at the last row"),
      field("Cycle offset", offset, "Added to each cycle of a log by cycle"),
    ),
    field("Pin aliases", aliases, "TESTER=DESIGN for each pin that the tester names otherwise, with spaces between"),
  ];
  const parameters = () => [
    ["fail_limit", limit.value],
    ["pin_fail_limit", pinLimit.value],
    ["incomplete", end.value],
    ["cycle_offset", offset.value],
    ...aliases.value.split(/\s+/).map((alias) => ["pin_alias", alias]),
  ];
  return { fields, parameters };
}

/**
 * Every refusal, and the first of the rest.
 * @param {Receipt[]} receipts
 * @param {string} design
 */
function receiptList(receipts, design) {
  const refused = receipts.filter((it) => it.refusal);
  const accepted = receipts.filter((it) => !it.refusal);
  const rows = [
    ...refused.map((it) => [name(it.name), [html("span", { class: "badge error" }, "✕ refused"), " ", it.refusal]]),
    ...accepted
      .slice(0, SHOWN_RECEIPTS)
      .map((it) => [
        name(it.name),
        [
          html("a", { href: link(`die/${it.diagnosis_id}`, { design }) }, dieName(it.die ?? {}, it.name)),
          it.duplicate && " (sent before)",
        ],
      ]),
  ];
  const summary = sentence(`${count(accepted.length, "log")} accepted, ${refused.length} refused`);
  return [html("p", { class: refused.length ? "caution" : "success" }, summary), table(["File", "Outcome"], rows)];
}
