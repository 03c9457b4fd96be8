// The links as a table, worst first. It stands in for the map where that would be too large.

import { byId, fill, html } from "./dom.js";
import { clock, count, explanation, linkButton, linkName, milliseconds } from "./words.js";
import { percent, portNames, stateTag, stateWords } from "./words.js";

const MOST_ROWS = 200;
const COLUMNS = ["Link", "State", "Since", "Loss", "Round trip", "Why"];

export function showList(network) {
  const words = byId("filter").value.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = ({ key, now }) => {
    const shown = [key, linkName(network, now), portNames(network, now), stateWords(now)];
    const text = shown.join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  const links = words.length ? network.worstFirst.filter(matches) : network.worstFirst;
  const row = ({ now }) => {
    const cells = [
      [linkButton(network, now), html("p", { class: "note quiet" }, portNames(network, now))],
      stateTag(now),
      now.since && clock(now.since),
      now.loss != null && percent(now.loss),
      now.rtt_ms != null && milliseconds(now.rtt_ms),
      explanation(now),
    ];
    return html(
      "tr",
      {},
      cells.map((cell) => html("td", {}, cell)),
    );
  };
  const part = links.length > MOST_ROWS ? `The first ${MOST_ROWS} of ` : "";
  const table = html(
    "table",
    {},
    html("caption", {}, `${part}${count(links.length, "link")}, worst first`),
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        COLUMNS.map((name) => html("th", { scope: "col" }, name)),
      ),
    ),
    html("tbody", {}, links.slice(0, MOST_ROWS).map(row)),
  );
  fill(byId("list"), table);
}
