// Keeps a copy of the controller's state, and knows when that copy can no longer be trusted.
//
// The status is polled, and read again whenever the event stream stirs. The rest is fetched when
// the status shows a change, and otherwise at a pace that falls as the network grows.

import { Refusal, open, parse, request } from "./api.js";
import { Network } from "./network.js";

const POLL_MS = 3000;
const STALE_MS = 7000;
const GIVE_UP_MS = 60000;
const MOST_EVENTS = 100;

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
  #stream = null;
  #placing = false;
  #placed = null; // the network whose layout needs no more asking for

  constructor(onChange) {
    this.#onChange = onChange;
  }

  async run() {
    // A browser allows few connections to one host, so a hidden tab gives up its stream.
    document.addEventListener("visibilitychange", () =>
      document.hidden ? this.#stream?.abort() : this.refresh(),
    );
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
    this.#stir();
  }

  #stir() {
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
    if (!this.#stream && !document.hidden) this.#listen();
    if (this.network && this.network !== this.#placed && !this.#placing) this.#place(this.network);
  }

  /** A layout may take seconds, so nothing else waits for it. */
  async #place(network) {
    this.#placing = true;
    try {
      network.place(await request("GET", "layout", AbortSignal.timeout(GIVE_UP_MS)));
      network.undrawable = "";
      if (network.layout) this.#placed = network;
    } catch (error) {
      // A refusal stands until the topology changes. A lost connection is tried again.
      if ([409, 503].includes(error.status)) this.#placed = network;
      if (error instanceof Refusal) network.undrawable = error.message;
    }
    this.#placing = false;
    if (network !== this.network) this.#stir();
    this.#onChange();
  }

  async #fetch(signal) {
    const status = await request("GET", "status", signal);
    const signature = JSON.stringify([status.plan_id, status.links, status.counters.events]);
    const started = performance.now();
    const due = started >= this.#dueAt || this.connection !== "live";
    if (due || signature !== this.#signature) {
      const replanned = due || status.plan_id !== this.status.plan_id;
      if (due) this.#dueAt = Infinity;
      const [text, { links }, { events }] = await Promise.all([
        replanned ? topologyText(signal) : this.#topologyText,
        request("GET", "links", signal),
        request("GET", `events?limit=${MOST_EVENTS}`, signal),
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

  async #listen() {
    this.#stream = new AbortController();
    try {
      const response = await open("GET", "events/stream", this.#stream.signal);
      const reader = response.body.getReader();
      while (!(await reader.read()).done) this.#stir();
    } catch {
      // Polling carries on, and tells an outage from a proxy that will not stream.
    }
    this.#stir();
    await sleep(POLL_MS);
    this.#stream = null;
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
    return await (await open("GET", "topology", signal)).text();
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}
