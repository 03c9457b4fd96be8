// The latest events, newest first.

import { byId, fill, html } from "./dom.js";
import { clock, linkButton, sentence, switchButton } from "./words.js";

const TONES = {
  link_failed: "failed",
  switch_error: "failed",
  switch_suspect: "failed",
  link_lossy: "lossy",
  link_flapping: "lossy",
  miswiring: "lossy",
  switch_disconnected: "lossy",
  link_recovered: "healthy",
};

export function showTimeline({ events, network }) {
  const row = ({ time, type, reason, link, direction, dpid }) =>
    html(
      "li",
      { class: TONES[type], "data-type": type },
      html("time", {}, clock(time)),
      html("strong", {}, sentence(type.replaceAll("_", " "))),
      " ",
      link
        ? linkButton(network, { ...link, direction })
        : dpid != null && switchButton(network, dpid),
      html("p", { class: "quiet" }, sentence(reason)),
    );
  const none = html("p", { class: "quiet" }, "Nothing has happened yet.");
  const list = events.length ? html("ol", {}, events.map(row).reverse()) : none;
  fill(byId("timeline"), html("h2", {}, "Events"), list);
}
