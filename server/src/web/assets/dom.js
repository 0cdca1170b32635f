// Builds elements. A string only ever becomes a text node, so nothing that users name can become markup.

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes An `on…` function listens, and `--name` sets a CSS variable.
 * @param {Child[]} children
 */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === undefined || value === false) continue;
    else if (name.startsWith("--") && element instanceof HTMLElement) element.style.setProperty(name, String(value));
    else element.setAttribute(name, value === true ? "" : String(value));
  }
  return fill(element, children);
}

/**
 * Replaces what an element holds.
 * @template {Element} E
 * @param {E} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  const fragment = document.createDocumentFragment();
  /** @param {Child} child */
  const add = (child) => {
    if (Array.isArray(child)) child.forEach(add);
    else if (child instanceof Node) fragment.append(child);
    else if (child || child === 0) fragment.append(String(child));
  };
  add(children);
  element.replaceChildren(fragment);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 */
export function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 */
export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * A table. A heading that starts with `>` is that of a column of numbers.
 * @param {string[]} headings
 * @param {Child[][]} rows
 * @param {string} [kind] Its class.
 */
export function table(headings, rows, kind) {
  /** @param {number} column */
  const align = (column) => (headings[column]?.startsWith(">") ? "number" : undefined);
  const head = headings.map((text, column) =>
    html("th", { scope: "col", class: align(column) }, text.replace(/^>/, "")),
  );
  /** @param {Child[]} cells */
  const row = (cells) =>
    html(
      "tr",
      {},
      cells.map((cell, column) => html("td", { class: align(column) }, cell)),
    );
  const parts = [html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows.map(row))];
  return html("div", { class: "scroll" }, html("table", { class: kind }, parts));
}

/**
 * A form control under its label.
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  control.id ||= `field-${label.toLowerCase().replace(/\W+/g, "-")}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const help = hint && html("small", { id: `${control.id}-hint` }, hint);
  return html("div", { class: "field" }, html("label", { for: control.id }, label), control, help);
}

/**
 * A list to choose from. A value that is not among the choices is added, so that the list shows what the URL says.
 * @param {Attributes} attributes
 * @param {[value: string, label: string][]} choices
 * @param {string} [chosen]
 */
export function select(attributes, choices, chosen = "") {
  const all = choices.some(([value]) => value === chosen) ? choices : [...choices, [chosen, chosen]];
  const options = all.map(([value, label]) => html("option", { value, selected: value === chosen }, label));
  return html("select", attributes, options);
}

/**
 * Redraws part of the page, and gives the keyboard's focus back to the control that stands for the same thing.
 * @param {Element} part
 * @param {() => void} redraw
 * @returns {boolean} Whether it did.
 */
export function keepingFocus(part, redraw) {
  /** @param {Element | null} element */
  const key = (element) => element?.id || element?.getAttribute("href");
  const focused = part.contains(document.activeElement) && key(document.activeElement);
  redraw();
  const heir = focused && [...part.querySelectorAll("[id], [href]")].find((element) => key(element) === focused);
  if (heir instanceof HTMLElement || heir instanceof SVGElement) heir.focus({ preventScroll: true });
  return Boolean(heir);
}
