// The form that starts, schedules and ends the maintenance of the selected link or switch.

import { request, subjectPath, troubleText } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { shortList } from "./lists.js";
import { switchName, windowText } from "./words.js";

const DOUBLE_CLICK_MS = 700;
const UNITS = { w: 604800, d: 86400, h: 3600, min: 60, m: 60, s: 1 };
const PART = /(\d+(?:\.\d+)?)\s*(w|d|h|min|m|s)\s*/g;

export class Maintenance {
  #feed;
  #form = byId("maintenance-form");
  #selected = null;
  #pressedAt = -Infinity;
  #busy = false;

  constructor(feed) {
    this.#feed = feed;
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#send(() => request("PUT", pathOf(this.#selected), { body: terms() }));
    };
    document.addEventListener("click", (event) => this.#press(event));
    this.#form.oninput = () => {
      this.#pressedAt = -Infinity;
      this.show(this.#selected);
    };
  }

  show(selected) {
    if (selected?.key !== this.#selected?.key) {
      this.#form.reset();
      fill(byId("maintenance-error"));
    }
    this.#selected = selected;
    this.#form.hidden = !selected;
    if (!selected) return;
    const { network, connection } = this.#feed;
    const { isOn, dpid, scheduled } = stateOf(selected);
    const whose = (id) => (id == null ? "" : `switch ${switchName(network, id)}'s `);
    const later = Boolean(byId("maintenance-at").value);
    const start = `${later ? "Schedule" : "Start"} maintenance`;
    byId("maintenance").type = isOn ? "button" : "submit";
    fill(byId("maintenance"), isOn ? `End ${selected.ends ? whose(dpid) : ""}maintenance` : start);
    byId("maintenance-change").hidden = !isOn;
    fill(byId("maintenance-change"), later ? "Schedule" : "Apply");
    const row = (each) => [
      html("span", {}, `Scheduled: ${whose(each.dpid)}${windowText(each)}`),
      html("button", { type: "button", "data-at": each.at, "data-of": each.dpid }, "Cancel"),
    ];
    fill(byId("maintenance-scheduled"), shortList("scheduled here", scheduled, 5, row));
    byId("maintenance-fields").disabled = connection !== "live";
  }

  /** The second half of a double click would undo the first, so it is ignored. */
  #press(event) {
    const button = event.target.closest("#maintenance-form button:not([data-more])");
    const isRepeat = event.detail > 1 || event.timeStamp - this.#pressedAt < DOUBLE_CLICK_MS;
    this.#pressedAt = button ? event.timeStamp : -Infinity;
    if (!button) return;
    if (isRepeat) return event.preventDefault();
    if (button.type === "submit") return;
    const { at, of } = button.dataset;
    const path = pathOf(this.#selected, at ? of : stateOf(this.#selected).dpid);
    this.#send(() => request("DELETE", at ? `${path}?at=${at}` : path));
  }

  async #send(change) {
    if (this.#busy) return;
    this.#busy = true;
    let trouble;
    try {
      trouble = (await change()).warnings?.join(" ");
      this.#form.reset();
    } catch (error) {
      trouble = error instanceof RangeError ? error.message : troubleText(error);
    }
    this.#busy = false;
    fill(byId("maintenance-error"), trouble);
    if (trouble) byId("maintenance-error").scrollIntoView({ block: "nearest" });
    this.#feed.refresh();
  }
}

/** `dpid` is the switch whose maintenance is under way, if it is a switch's. */
function stateOf({ now, dpid, links }) {
  if (now) {
    const scheduled = now.maintenance_scheduled ?? [];
    return { isOn: now.maintenance, dpid: now.maintenance_dpid, scheduled };
  }
  const windows = links[0]?.now.maintenance_scheduled ?? [];
  return {
    isOn: links.some((link) => link.now.maintenance_dpid === dpid),
    scheduled: windows.filter((each) => each.dpid === dpid).map(({ dpid: _, ...rest }) => rest),
  };
}

const pathOf = (selected, dpid) => `${subjectPath(dpid == null ? selected : { dpid })}/maintenance`;

function terms() {
  const [length, at, note] = ["for", "at", "note"].map((name) =>
    byId(`maintenance-${name}`).value.trim(),
  );
  return {
    seconds: length ? seconds(length) : null,
    at: at ? new Date(at).getTime() / 1000 : null,
    note: note || null,
  };
}

function seconds(text) {
  const parts = [...text.toLowerCase().matchAll(PART)];
  const total = parts.reduce((sum, [, amount, unit]) => sum + amount * UNITS[unit], 0);
  if (total && !text.toLowerCase().replace(PART, "")) return total;
  throw new RangeError(`"${text}" is not a duration such as 90s, 15m, 2h, 1h30m or 7d`);
}
