// URLs. The part after `#` holds the view and all its choices, so every view can be linked to.

/** The parameters that choose dies, which go along from view to view. */
export const FILTERS = ["design", "lot", "wafer", "since", "until", "status", "kind", "tag"];

export function here() {
  const [path = "", search] = location.hash.slice(1).split(/\?(.*)/s);
  return { path: path.split("/").filter(Boolean), query: Object.fromEntries(new URLSearchParams(search)) };
}

/** @param {Query} query */
export function search(query) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

/**
 * The address of a view, with the present filter.
 * @param {string} path
 * @param {Query} [choices]
 */
export function link(path, choices = {}) {
  const { query } = here();
  const text = search({ ...Object.fromEntries(FILTERS.map((name) => [name, query[name]])), ...choices });
  return `#/${path}${text && "?"}${text}`;
}

/**
 * The address of this view with some choices changed. A list then starts from its first page.
 * @param {Query} changes
 */
export function amended(changes) {
  const { path, query } = here();
  return link(path.join("/"), { ...query, page: undefined, ...changes });
}

/**
 * @param {string} by
 * @param {string} name
 */
export function barLink(by, name) {
  return link("suspect", { bar: `${by}:${name}` });
}

/** @param {string} bar `BY:NAME` */
export function splitBar(bar) {
  const [by = "", name = ""] = bar.split(/:(.*)/s);
  return { by, name };
}
