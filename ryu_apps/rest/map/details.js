// The panel for the selected link or switch.

import { hex } from "./api.js";
import { controllersOf } from "./controllers.js";
import { byId, fill, html } from "./dom.js";
import { shortList } from "./lists.js";
import { portKey } from "./network.js";
import { clock, linkName, linkRow, milliseconds, number, percent, sentence } from "./words.js";
import { stateTag, switchButton, switchName, symptomText, wayText } from "./words.js";

/** `record` gives a link's outages. */
export function showDetails(feed, selected, record) {
  const describe = selected?.ends ? describeLink : describeSwitch;
  byId("details").hidden = !selected;
  fill(byId("details-facts"), selected && describe(feed, selected, record));
}

function describeLink({ network }, link, record) {
  const { now } = link;
  const end = ({ dpid, port, port_name: name }) => [
    switchButton(network, dpid),
    ` port ${port}`,
    name && ` (${name})`,
  ];
  const oneWay = now.direction === "src_to_dst";
  const past = record.describe(link);
  return [
    heading(linkName(network, now)),
    facts({
      State: stateTag(now),
      Symptom: sentence(symptomText(now)),
      Direction: now.state === "lossy" && wayText(network, now),
      Since: now.since && clock(now.since),
      Why: now.reason !== symptomText(now) && now.reason,
      [oneWay ? "Lost from" : "Between"]: end(now.src),
      [oneWay ? "To" : "And"]: end(now.dst),
      Ports: `${portKey(now.src)}-${portKey(now.dst)}`,
      Until: now.maintenance_until && clock(now.maintenance_until),
      Note: now.maintenance_note,
      Loss: now.loss != null && percent(now.loss),
      "Round trip": now.rtt_ms != null && milliseconds(now.rtt_ms),
      ...past.facts,
    }),
    past.list,
  ];
}

function describeSwitch({ network, status }, { dpid, links }) {
  const connected = status.switches.find((each) => each.dpid === dpid);
  return [
    heading(`Switch ${switchName(network, dpid)}`),
    facts({
      Dpid: `${dpid} (${hex(dpid)})`,
      Domain: status.domain.includes(dpid) ? "this controller's" : "not this controller's",
      Controller: controllersOf(status, dpid),
      State: connected?.state ?? "not connected to this controller",
      Why: connected?.reason,
      Rules: connected && number(connected.rules),
      Suspect: status.suspect_switches?.includes(dpid) && "no probe passes through it",
    }),
    shortList("of the switch", links, 8, ({ now }) => linkRow(network, now)),
  ];
}

function heading(text) {
  const close = { id: "details-close", class: "close", "aria-label": "Close the details" };
  return html("h2", { class: "title" }, html("span", {}, text), html("button", close, "×"));
}

function facts(values) {
  const known = Object.entries(values).filter(([, value]) => value);
  return html(
    "dl",
    {},
    known.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
}
