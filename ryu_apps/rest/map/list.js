// The links as a table, worst first. It stands in for the map where that would be too large.

import { byId, fill, html } from "./dom.js";
import { findLinks } from "./find.js";
import { clock, count, explanation, linkButton, milliseconds } from "./words.js";
import { percent, portNames, stateTag, wayText } from "./words.js";

const MOST_ROWS = 200;
const COLUMNS = ["Link", "State", "Since", "Loss", "Round trip", "Why"];

export function showList(network) {
  const links = findLinks(network, byId("filter").value);
  const row = ({ now }) => {
    const way = now.state === "lossy" && wayText(network, now);
    const cells = [
      [linkButton(network, now), html("p", { class: "note quiet" }, portNames(network, now))],
      stateTag(now),
      now.since && clock(now.since),
      now.loss != null && percent(now.loss),
      now.rtt_ms != null && milliseconds(now.rtt_ms),
      [explanation(now), way].filter(Boolean).join(" · "),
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
