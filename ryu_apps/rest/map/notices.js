// All that needs an operator's attention: bad links, errors, suspect switches and miswiring.

import { byId, fill, html } from "./dom.js";
import { linkButton, linkRow, sentence, shortList, switchButton } from "./words.js";

const MOST = 6; // of each kind

export function showNotices({ status, network }) {
  const tag = (tone, text) => html("span", { class: `tag ${tone}` }, text);
  const note = (tone, word) => (text) => html("p", {}, tag(tone, word), " ", sentence(text));
  const troubled = (network?.worstFirst ?? []).filter(
    ({ now }) => /failed|lossy/.test(now.state) || now.flapping || now.maintenance,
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
    shortList(troubled, MOST, ({ now }) => linkRow(network, now)),
    shortList(status.errors, MOST, note("failed", "error")),
    shortList(status.reason ? [status.reason] : [], 1, note("unknown", "inconclusive")),
    shortList(status.suspect_switches ?? [], MOST, (dpid) => [
      switchButton(network, dpid),
      tag("failed", "suspect switch"),
    ]),
    shortList(status.switches_without_controller ?? [], MOST, (dpid) => [
      switchButton(network, dpid),
      tag("lossy", "no controller"),
    ]),
    shortList(status.miswiring ?? [], MOST, miswired),
    shortList(warnings, MOST, note("lossy", "warning")),
  ];
  fill(byId("notices"), lists.some(Boolean) && [html("h2", {}, "Needs attention"), lists]);
}
