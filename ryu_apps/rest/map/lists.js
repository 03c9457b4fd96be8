// Lists that show their first few items, and more on request.

import { html } from "./dom.js";
import { number } from "./words.js";

const PAGE = 200;
const extra = new Map(); // how many more items each list shows, by its name

/** The first `most` items, and a button for the rest. `name` tells the list from all others. */
export function shortList(name, items, most, describe) {
  const shown = items.slice(0, most + (extra.get(name) ?? 0));
  const rows = shown.map((item) => html("li", {}, describe(item)));
  return items.length > 0 && html("ul", { class: "rows" }, rows, moreRow(name, items, shown, most));
}

function moreRow(name, items, shown, most) {
  const rest = items.length - shown.length;
  if (items.length <= most) return null;
  const more = shown.length ? `and ${number(rest)} more` : "show them";
  const button = { type: "button", class: "name", "data-more": name, "aria-expanded": `${!rest}` };
  return html("li", {}, html("button", button, rest ? more : "show fewer"));
}

/** Act on a list's button. */
export function toggleList({ dataset, ariaExpanded }) {
  if (ariaExpanded === "true") extra.delete(dataset.more);
  else extra.set(dataset.more, (extra.get(dataset.more) ?? 0) + PAGE);
}
