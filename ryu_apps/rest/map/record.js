// The selected link's outages and availability, fetched when it changes and kept fresh.

import { request, subjectPath, troubleText } from "./api.js";
import { html } from "./dom.js";
import { shortList } from "./lists.js";
import { clock, duration, number, sentence } from "./words.js";

const FRESH_MS = 10000; // each answer makes the controller save its state, so it is asked seldom

export class Record {
  #onChange;
  #about = null; // the link and the state of it that were last asked about
  #askedAt = 0;
  #known = {}; // { key, history } or { key, trouble }

  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** The facts for the link's details, and the list of its outages. */
  describe(link) {
    const about = [link.key, link.now.state, link.now.since].join();
    if (about !== this.#about || performance.now() > this.#askedAt + FRESH_MS) {
      this.#fetch(link, about);
    }
    const { key, history, trouble } = this.#known;
    if (key !== link.key) return { facts: { Outages: "…" } };
    if (!history) return { facts: { Outages: trouble } };
    const { outages, downtime_s: down, observed_s: observed, availability } = history;
    const facts = {
      Outages: number(outages),
      Downtime: duration(down),
      Availability:
        availability == null
          ? "not yet observed"
          : `${share(availability)} over ${duration(observed)} observed`,
    };
    return { facts, list: shortList("outages", history.recent_outages.toReversed(), 3, outageRow) };
  }

  async #fetch(link, about) {
    [this.#about, this.#askedAt] = [about, performance.now()];
    const known = { key: link.key };
    try {
      const signal = AbortSignal.timeout(FRESH_MS);
      known.history = await request("GET", subjectPath(link), { signal });
    } catch (error) {
      known.trouble = troubleText(error);
    }
    if (about !== this.#about) return;
    this.#known = known;
    this.#onChange();
  }
}

/** A link that has been down is never shown as 100%. */
const share = (part) => `${part === 1 ? 100 : Math.min(+(100 * part).toFixed(3), 99.999)}%`;

function outageRow({ start, end, downtime_s: down, unobserved_s: gaps, reason }) {
  const length = `down ${duration(down)}${gaps ? `, not observed ${duration(gaps)}` : ""}`;
  return [
    html("span", {}, end ? `${clock(start)} to ${clock(end)}` : `Since ${clock(start)}`),
    html("span", { class: "quiet" }, length),
    html("p", { class: "note quiet" }, sentence(reason)),
  ];
}
