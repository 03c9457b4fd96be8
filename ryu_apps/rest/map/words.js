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

export function duration(seconds) {
  if (seconds < 60) return `${+seconds.toFixed(seconds < 1 ? 3 : 1)} s`;
  const whole = Math.round(seconds);
  const parts = Object.entries({
    d: Math.floor(whole / 86400),
    h: Math.floor(whole / 3600) % 24,
    min: Math.floor(whole / 60) % 60,
    s: whole % 60,
  });
  const first = parts.findIndex(([, amount]) => amount);
  const shown = parts.slice(first, first + 2).filter(([, amount]) => amount);
  return shown.map(([unit, amount]) => `${amount} ${unit}`).join(" ");
}

export function clock(seconds) {
  const moment = new Date(1000 * seconds);
  const time = moment.toLocaleTimeString("en-GB");
  if (moment.toDateString() === new Date().toDateString()) return time;
  return `${moment.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${time}`;
}

/** The times and the note of a maintenance. */
export function windowText({ at, until, note }) {
  const times = [at && `from ${clock(at)}`, until && `until ${clock(until)}`];
  return [times.filter(Boolean).join(" "), note].filter(Boolean).join(": ");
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

/** Which way a failed or lossy link loses packets, or "" if it says nothing of that. */
export function wayText(network, { src, dst, direction }) {
  const [from, to] = [src, dst].map((end) => isolate(switchName(network, end.dpid, end.name)));
  if (direction === "src_to_dst") return `Only from ${from} to ${to}`;
  return { both: "In both directions", unknown: "The direction is not known" }[direction] ?? "";
}

/** What a lossy link or its event says of the symptom, or "". */
export const symptomText = ({ symptom }) => symptom?.text ?? "";

/** The symptom and the reason of a link or an event, with neither said twice. */
export function explanation(subject) {
  const [symptom, reason] = [symptomText(subject), subject.reason ?? ""];
  const parts = reason.includes(symptom) ? [reason] : [symptom, reason];
  return parts.filter(Boolean).map(sentence).join(" · ");
}

export function stateWords({ state, direction, loss, symptom, flapping, maintenance }) {
  const hasWay = state === "failed" || (state === "lossy" && direction !== "unknown");
  const share = symptom?.loss ?? loss;
  const words = [
    stateName(state),
    hasWay && DIRECTIONS[direction],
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

/** A link in a list: its name and state, over its symptom, its maintenance and the names of its ports. */
export function linkRow(network, link) {
  const ports = portNames(network, link);
  const symptom = [sentence(symptomText(link)), link.state === "lossy" && wayText(network, link)];
  const terms = windowText({ until: link.maintenance_until, note: link.maintenance_note });
  return [
    linkButton(network, link),
    stateTag(link),
    symptom.some(Boolean) && html("p", { class: "note" }, symptom.filter(Boolean).join(" · ")),
    terms && html("p", { class: "note" }, sentence(terms)),
    ports && html("p", { class: "note quiet" }, ports),
  ];
}

export function switchButton(network, dpid) {
  const name = switchName(network, dpid);
  if (!network?.switches.has(String(dpid))) return name;
  return html("button", { class: "name", "data-switch": dpid }, name);
}
