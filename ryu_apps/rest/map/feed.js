// Keeps a copy of the controller's state, and knows when that copy can no longer be trusted.
//
// The status is polled, and read again whenever the event stream stirs. The rest is fetched when
// the status shows a change, and otherwise at a pace that falls as the network grows.

import { Refusal, open, parse, request } from "./api.js";
import { Network } from "./network.js";
import { Stream } from "./stream.js";

const POLL_MS = 3000;
const STALE_MS = 7000;
const GIVE_UP_MS = 60000;
const MOST_EVENTS = 1000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Feed {
  connection = "connecting"; // then "live", "lost" or "locked"
  trouble = "";
  heard = null; // when the copy was last known to be right, in seconds since 1970
  status = null;
  network = null;
  events = [];

  #onChange;
  #topologyText = null;
  #signature = null;
  #dueAt = 0;
  #stirred = false;
  #wake = () => {};
  #watchdog = 0;
  #stream = new Stream(() => this.stir());
  #placing = false;
  #placed = null; // the network whose layout needs no more asking for

  constructor(onChange) {
    this.#onChange = onChange;
  }

  async run() {
    document.addEventListener("visibilitychange", () => document.hidden || this.refresh());
    this.#expectAnswer();
    for (;;) {
      const started = performance.now();
      this.#stirred = false;
      await this.#update();
      await sleep(Math.min(POLL_MS / 2, Math.max(100, 2 * (performance.now() - started))));
      if (this.#stirred) continue;
      await new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, POLL_MS);
      });
    }
  }

  /** Fetch everything again soon. */
  refresh() {
    this.#dueAt = 0;
    this.stir();
  }

  /** Fetch the status soon. */
  stir() {
    this.#stirred = true;
    this.#wake();
  }

  async #update() {
    try {
      await this.#fetch(AbortSignal.timeout(GIVE_UP_MS));
    } catch (error) {
      clearTimeout(this.#watchdog);
      if (error.status === 401) this.#report("locked", "");
      else this.#report("lost", error instanceof Refusal ? error.message : "it cannot be reached");
      return;
    }
    this.heard = Date.now() / 1000;
    this.#expectAnswer();
    this.#report("live", "");
    this.#stream.ensure();
    if (this.network && this.network !== this.#placed && !this.#placing) this.#place(this.network);
  }

  /** A layout may take seconds, so nothing else waits for it. */
  async #place(network) {
    this.#placing = true;
    try {
      network.place(await request("GET", "layout", { signal: AbortSignal.timeout(GIVE_UP_MS) }));
      network.undrawable = "";
      if (network.layout) this.#placed = network;
    } catch (error) {
      // A refusal stands until the topology changes. A lost connection is tried again.
      if ([409, 503].includes(error.status)) this.#placed = network;
      if (error instanceof Refusal) network.undrawable = error.message;
    }
    this.#placing = false;
    if (network !== this.network) this.stir();
    this.#onChange();
  }

  async #fetch(signal) {
    const status = await request("GET", "status", { signal });
    const { plan_id: plan, links: counts, links_revision: revision, counters } = status;
    const signature = JSON.stringify([plan, counts, revision, counters.events]);
    const started = performance.now();
    const due = started >= this.#dueAt || this.connection !== "live";
    if (due || signature !== this.#signature) {
      const replanned = due || status.plan_id !== this.status.plan_id;
      if (due) this.#dueAt = Infinity;
      const [text, { links }, events] = await Promise.all([
        replanned ? topologyText(signal) : this.#topologyText,
        request("GET", "links", { signal }),
        this.#newEvents(signal),
      ]);
      if (text !== this.#topologyText) this.network = text && new Network(parse(text));
      this.network?.update(links);
      this.#topologyText = text;
      this.#signature = signature;
      this.events = events;
      // A refresh that was asked for meanwhile stays due.
      if (due && this.#dueAt) this.#dueAt = started + 100 * (performance.now() - started);
    }
    this.status = status;
  }

  /** The events that the page has, and those since. A history that was lost is fetched anew. */
  async #newEvents(signal) {
    const after = async (id) => (await request("GET", `events?after=${id}`, { signal })).events;
    const last = this.events.at(-1);
    const events = await after(last ? last.id - 1 : 0);
    if (!last) return events;
    const place = events.findIndex(({ id, time }) => id === last.id && time === last.time);
    if (place < 0) return after(0);
    return [...this.events, ...events.slice(place + 1)].slice(-MOST_EVENTS);
  }

  // A stalled controller accepts connections and says nothing, so silence needs its own timer.
  #expectAnswer() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#report("lost", "it does not answer"), STALE_MS);
  }

  #report(connection, trouble) {
    this.connection = connection;
    this.trouble = trouble;
    this.#onChange();
  }
}

async function topologyText(signal) {
  try {
    return await (await open("GET", "topology", { signal })).text();
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}
