// The controllers that work together, and which of them has a switch.

import { byId, fill, html } from "./dom.js";
import { shortList } from "./lists.js";
import { count, sentence } from "./words.js";

export function showControllers({ status }) {
  const all = status.controllers ?? [];
  const row = (each, isOurs) => {
    const [tone, state] = stateOf(each);
    const size = each.domain && `${count(each.domain.length, "switch", "switches")} · `;
    return [
      html("span", {}, nameOf(each), isOurs && " (this one)"),
      html("span", { class: `tag ${tone}` }, state),
      html("p", { class: "quiet" }, size, each.url, each.error && ` · ${sentence(each.error)}`),
    ];
  };
  const rows = shortList("controllers", all, all.length, (each) => row(each, each === all[0]));
  fill(byId("controllers"), rows && [html("h2", {}, "Controllers"), rows]);
}

/** Nothing if this controller is alone, or cannot know. */
export function controllersOf(status, dpid) {
  if (status.switches_without_controller?.includes(dpid)) return "none";
  const owners = (status.controllers ?? []).filter((c) => c.reachable && c.domain.includes(dpid));
  return owners.map((each) => each.controller_id).join(", ");
}

const nameOf = ({ controller_id: id }) => (id ? `Controller ${id}` : "Peer");

function stateOf({ reachable, ready, plan_id: plan, same_plan: isSame }) {
  if (!reachable) return ["unknown", "unreachable"];
  if (isSame) return ["healthy", "same plan"];
  return ["lossy", !plan ? "no plan" : ready ? "another plan" : "not ready"];
}
