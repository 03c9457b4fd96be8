// How switches, links, states and times are put into words, the same in every panel.

import { html } from "./dom.js";

const DIRECTIONS = { both: "both ways", src_to_dst: "one way", unknown: "way unknown" };

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
export const percent = (share) => `${number(100 * share)}%`;
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const stateName = (state) => (state === "unknown" ? "unobserved" : state);

export function clock(seconds) {
  const moment = new Date(1000 * seconds);
  const time = moment.toLocaleTimeString("en-GB");
  if (moment.toDateString() === new Date().toDateString()) return time;
  return `${moment.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${time}`;
}

export function switchName(network, dpid) {
  return network?.switches.get(String(dpid))?.name || String(dpid);
}

export function linkName(network, { src, dst, direction }) {
  // The isolates keep a right-to-left name from turning the arrow round.
  const end = ({ dpid, port }) => {
    const name = switchName(network, dpid);
    return `${/[\u0590-\uffff]/.test(name) ? `\u2068${name}\u2069\u200e` : name}:${port}`;
  };
  return `${end(src)} ${direction === "src_to_dst" ? "→" : "–"} ${end(dst)}`;
}

export function stateWords({ state, direction, loss, flapping, maintenance }) {
  const words = [
    stateName(state),
    state === "failed" && DIRECTIONS[direction],
    state === "lossy" && loss != null && percent(loss),
    flapping && "flapping",
    maintenance && "maintenance",
  ];
  return words.filter(Boolean).join(", ");
}

export const stateTag = (now) => html("span", { class: `tag ${now.state}` }, stateWords(now));

/** A link's name, which opens its details if the link is still in the topology. */
export function linkButton(network, ends) {
  const link = network?.find(ends);
  const name = linkName(network, ends);
  return link ? html("button", { class: "name", "data-link": link.key }, name) : name;
}

export function switchButton(network, dpid) {
  const name = switchName(network, dpid);
  if (!network?.switches.has(String(dpid))) return name;
  return html("button", { class: "name", "data-switch": dpid }, name);
}

/** The first few items as a list, and how many more there are. */
export function shortList(items, most, describe) {
  const rows = items.slice(0, most).map((item) => html("li", {}, describe(item)));
  const rest = items.length - most;
  const more = rest > 0 && html("li", { class: "quiet" }, `and ${number(rest)} more`);
  return rows.length > 0 && html("ul", { class: "rows" }, rows, more);
}

/** What a verification, a localization or a measurement found. */
export function findings(network, verdict) {
  const failed = verdict.failed_links?.map((link) => ({ ...link, state: "failed" }));
  const blamed = failed ?? verdict.links.filter(({ state }) => /failed|lossy/.test(state));
  const unobserved = verdict.unobserved_links ?? verdict.links.filter((k) => k.state === "unknown");
  const cost = [
    count(verdict.probes, "probe"),
    verdict.rounds != null && count(verdict.rounds, "round"),
    `${number(Number(verdict.elapsed_ms.toPrecision(3)))} ms`,
    unobserved.length > 0 && `${count(unobserved.length, "link")} unobserved`,
  ];
  return [
    verdict.reason && html("p", {}, sentence(verdict.reason)),
    shortList(blamed, 5, (link) => [linkButton(network, link), stateTag(link)]),
    html("p", { class: "quiet" }, cost.filter(Boolean).join(" · ")),
  ];
}
