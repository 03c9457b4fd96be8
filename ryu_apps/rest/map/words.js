// How switches, links, states and times are put into words, the same in every panel.

import { html } from "./dom.js";

const DIRECTIONS = { both: "both ways", src_to_dst: "one way", unknown: "way unknown" };
const SYMPTOMS = new Map([
  ["size", "large packets"],
  ["class", "some classes"],
  ["flow", "some flows"],
]);

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
export const percent = (share) => `${number(100 * share)}%`;
export const milliseconds = (ms) => `${number(ms)} ms`;
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const stateName = (state) => (state === "unknown" ? "unobserved" : state);

export function clock(seconds) {
  const moment = new Date(1000 * seconds);
  const time = moment.toLocaleTimeString("en-GB");
  if (moment.toDateString() === new Date().toDateString()) return time;
  return `${moment.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${time}`;
}

export function switchName(network, dpid, otherwise) {
  return network?.switches.get(String(dpid))?.name || otherwise || String(dpid);
}

export function linkName(network, link) {
  return joinEnds(link, (end) => `${isolate(switchName(network, end.dpid, end.name))}:${end.port}`);
}

/** The names that the switches give a link's ports, or "" if they give none. */
export function portNames(network, link) {
  const nameOf = (end) => end.port_name || network?.portName(end);
  if (!nameOf(link.src) && !nameOf(link.dst)) return "";
  return joinEnds(link, (end) => isolate(nameOf(end) || `port ${end.port}`));
}

function joinEnds({ src, dst, direction }, describe) {
  return `${describe(src)} ${direction === "src_to_dst" ? "→" : "–"} ${describe(dst)}`;
}

/** Keeps a right-to-left name from turning an arrow round. */
const isolate = (name) => (/[\u0590-\uffff]/.test(name) ? `\u2068${name}\u2069\u200e` : name);

/** What a lossy link or its event says of the symptom, or "". */
export const symptomText = ({ symptom }) => symptom?.text ?? "";

/** The symptom and the reason of a link or an event, with neither said twice. */
export function explanation(subject) {
  const [symptom, reason] = [symptomText(subject), subject.reason ?? ""];
  const parts = reason.includes(symptom) ? [reason] : [symptom, reason];
  return parts.filter(Boolean).map(sentence).join(" · ");
}

export function stateWords({ state, direction, loss, symptom, flapping, maintenance }) {
  const share = symptom?.loss ?? loss;
  const words = [
    stateName(state),
    state === "failed" && DIRECTIONS[direction],
    state === "lossy" && (SYMPTOMS.get(symptom?.kind) ?? (share != null && percent(share))),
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

/** A link in a list: its name and state, over its symptom and the names of its ports. */
export function linkRow(network, link) {
  const [symptom, ports] = [symptomText(link), portNames(network, link)];
  return [
    linkButton(network, link),
    stateTag(link),
    symptom && html("p", { class: "note" }, sentence(symptom)),
    ports && html("p", { class: "note quiet" }, ports),
  ];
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
  const lossy = (verdict.lossy_links ?? []).map((link) => ({ ...link, state: "lossy" }));
  const blamed =
    failed?.concat(lossy) ?? verdict.links.filter(({ state }) => /failed|lossy/.test(state));
  const unobserved = verdict.unobserved_links ?? verdict.links.filter((k) => k.state === "unknown");
  const cost = [
    count(verdict.probes, "probe"),
    verdict.rounds != null && count(verdict.rounds, "round"),
    milliseconds(Number(verdict.elapsed_ms.toPrecision(3))),
    unobserved.length > 0 && `${count(unobserved.length, "link")} unobserved`,
  ];
  return [
    verdict.reason && html("p", {}, sentence(verdict.reason)),
    shortList(blamed, 5, (link) => linkRow(network, link)),
    html("p", { class: "quiet" }, cost.filter(Boolean).join(" · ")),
  ];
}
