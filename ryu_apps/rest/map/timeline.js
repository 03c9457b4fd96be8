// The latest events, newest first. One of a type that the page does not know shows all the same.

import { byId, fill, html } from "./dom.js";
import { namedEnds } from "./network.js";
import { clock, explanation, linkButton, milliseconds, portNames } from "./words.js";
import { sentence, switchButton } from "./words.js";

const TONES = {
  link_failed: "failed",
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
};

export function showTimeline({ events, network }) {
  const row = (event) => {
    const { time, type, direction, dpid, rtt_ms: roundTrip } = event;
    const link = event.link && { ...namedEnds(event.link, event), direction };
    const facts = [
      link && portNames(network, link),
      event.note,
      event.until && `Until ${clock(event.until)}`,
      roundTrip != null && `Round trip ${milliseconds(roundTrip)}`,
    ];
    return html(
      "li",
      { class: Object.hasOwn(TONES, type) && TONES[type], "data-type": type },
      html("time", {}, clock(time)),
      html("strong", {}, sentence(type.replaceAll("_", " "))),
      " ",
      link ? linkButton(network, link) : dpid != null && switchButton(network, dpid),
      html("p", { class: "quiet" }, explanation(event)),
      html("p", { class: "quiet" }, facts.filter(Boolean).join(" · ")),
    );
  };
  const none = html("p", { class: "quiet" }, "Nothing has happened yet.");
  const list = events.length ? html("ol", {}, events.map(row).reverse()) : none;
  fill(byId("timeline"), html("h2", {}, "Events"), list);
}
