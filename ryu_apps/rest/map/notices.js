// All that needs an operator's attention: bad links, errors, suspect switches and miswiring.
// Maintenance is expected, so it has a panel of its own.

import { byId, fill, html } from "./dom.js";
import { shortList } from "./lists.js";
import { linkButton, linkRow, sentence, switchButton, windowText } from "./words.js";

const MOST = 6; // of each kind

export function showNotices({ status, network }) {
  const tag = (tone, text) => html("span", { class: `tag ${tone}` }, text);
  const note = (tone, word) => (text) => html("p", {}, tag(tone, word), " ", sentence(text));
  const troubled = (network?.worstFirst ?? []).filter(
    ({ now }) => !now.maintenance && (/failed|lossy/.test(now.state) || now.flapping),
  );
  const miswired = ({ found, expected }) => {
    const instead = expected.map((link, index) => [
      index > 0 && " and ",
      linkButton(network, link),
    ]);
    const words = ["found ", linkButton(network, found), "; the topology has "];
    return html(
      "p",
      {},
      tag("lossy", "miswired"),
      " ",
      words,
      instead.length ? instead : "no such link",
    );
  };
  const warnings = [...status.warnings];
  if (status.monitor_interval === 0)
    warnings.push("the monitor is off: press Localize to look again");
  const lists = [
    shortList("errors", status.errors, MOST, note("failed", "error")),
    shortList("troubled", troubled, MOST, ({ now }) => linkRow(network, now)),
    shortList("reason", status.reason ? [status.reason] : [], 1, note("unknown", "inconclusive")),
    shortList("suspects", status.suspect_switches ?? [], MOST, (dpid) => [
      switchButton(network, dpid),
      tag("failed", "suspect switch"),
    ]),
    shortList("orphans", status.switches_without_controller ?? [], MOST, (dpid) => [
      switchButton(network, dpid),
      tag("lossy", "no controller"),
    ]),
    shortList("miswired", status.miswiring ?? [], MOST, miswired),
    shortList("warnings", warnings, MOST, note("lossy", "warning")),
  ];
  fill(byId("notices"), lists.some(Boolean) && [html("h2", {}, "Needs attention"), lists]);
}

export function showPlannedWork({ network }) {
  const links = network?.worstFirst ?? [];
  const underWay = links.filter(({ now }) => now.maintenance);
  const windows = new Map(); // a switch's stands on each of its links, and is listed once
  for (const { key, now } of links) {
    for (const each of now.maintenance_scheduled ?? []) {
      windows.set(`${each.dpid ?? key}@${each.at}`, { ...each, now });
    }
  }
  const scheduled = [...windows.values()].sort((one, other) => one.at - other.at);
  const lists = [
    shortList("maintenance", underWay, MOST, ({ now }) => linkRow(network, now)),
    shortList("scheduled", scheduled, MOST, (each) => [
      each.dpid == null ? linkButton(network, each.now) : switchButton(network, each.dpid),
      html("span", { class: "tag unknown" }, "scheduled"),
      html("p", { class: "note" }, sentence(windowText(each))),
    ]),
  ];
  fill(byId("planned"), lists.some(Boolean) && [html("h2", {}, "Maintenance"), lists]);
}
