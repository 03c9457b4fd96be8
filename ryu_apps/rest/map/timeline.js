// The events, newest first. One of a type that the page does not know shows all the same.

import { byId, fill, html } from "./dom.js";
import { shortList } from "./lists.js";
import { namedEnds } from "./network.js";
import { clock, explanation, linkButton, milliseconds, number, portNames } from "./words.js";
import { sentence, switchButton, wayText, windowText } from "./words.js";

const FIRST_ROWS = 100;
const FOLD_FROM = 4; // routine events of one type, with no other news between them
const ROUTINE = /^(switch_(dis)?connected|role_changed|rules_|link_(added|removed)|maintenance_)/;
const TONES = {
  link_failed: "failed",
  link_failure_widened: "failed",
  switch_error: "failed",
  switch_suspect: "failed",
  link_lossy: "lossy",
  link_slow: "lossy",
  link_flapping: "lossy",
  miswiring: "lossy",
  shared_segment: "lossy",
  cable_looped: "lossy",
  switch_disconnected: "lossy",
  link_recovered: "healthy",
  host_port_down: "failed",
  host_port_up: "healthy",
};
const toneOf = (type) => Object.hasOwn(TONES, type) && TONES[type];

const FILTERS = {
  all: () => true,
  faults: ({ type }) => toneOf(type) && !ROUTINE.test(type),
  switches: ({ type }) => /^(switch|role|rules)_/.test(type),
  maintenance: ({ type }) => type.startsWith("maintenance_"),
  selected: ({ link, dpid }, network, selected) => {
    if (selected?.ends) return link && network.find(link) === selected;
    return selected && [dpid, link?.src.dpid, link?.dst.dpid].includes(selected.dpid);
  },
};

export function showTimeline({ events, network }, selected) {
  const wanted = FILTERS[byId("timeline-filter").value];
  const groups = folded(events.filter((event) => wanted(event, network, selected)).reverse());
  const entry = (group) => (group[1] ? groupRow(network, group) : eventRow(network, group[0]));
  const none = events.length ? "No event fits the filter." : "Nothing has happened yet.";
  fill(
    byId("timeline-events"),
    shortList("events", groups, FIRST_ROWS, entry) || html("p", { class: "quiet" }, none),
  );
}

/** Groups of events, so that a restart's hundred connections take one row. */
function folded(events) {
  const groups = [];
  let run = [];
  for (const event of [...events, null]) {
    if (event && ROUTINE.test(event.type)) {
      run.push(event);
      continue;
    }
    const byType = Map.groupBy(run, ({ type }) => type);
    for (const each of run) {
      const group = byType.get(each.type);
      if (group.length < FOLD_FROM) groups.push([each]);
      else if (group[0] === each) groups.push(group);
    }
    run = [];
    if (event) groups.push([event]);
  }
  return groups;
}

function eventRow(network, event) {
  const link = linkOf(event);
  const facts = [
    link && wayText(network, link),
    link && portNames(network, link),
    sentence(windowText(event)),
    event.rtt_ms != null && `Round trip ${milliseconds(event.rtt_ms)}`,
  ];
  return row(
    event,
    subject(network, event),
    html("p", { class: "quiet" }, explanation(event)),
    html("p", { class: "quiet" }, facts.filter(Boolean).join(" · ")),
  );
}

function groupRow(network, group) {
  const each = (event) => [subject(network, event), html("time", {}, clock(event.time))];
  const name = `events from ${group.at(-1).id}`;
  return row(group[0], `× ${number(group.length)}`, shortList(name, group, 0, each));
}

function row({ type, time }, ...rest) {
  const title = html("strong", {}, sentence(type.replaceAll("_", " ")));
  const marks = { class: `event ${toneOf(type) || ""}`, "data-type": type };
  return html("div", marks, html("time", {}, clock(time)), title, " ", rest);
}

function linkOf({ link, direction, ...names }) {
  return link && { ...namedEnds(link, names), direction };
}

function subject(network, event) {
  if (event.link) return linkButton(network, linkOf(event));
  return event.dpid != null && switchButton(network, event.dpid);
}
