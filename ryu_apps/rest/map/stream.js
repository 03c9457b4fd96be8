// The event stream, shared by all of a browser's windows on one controller.
//
// A browser opens six connections to a host at most, so a stream for each window would leave none
// for questions. The window that holds the stream tells the others whenever it stirs.

import { open } from "./api.js";

const SILENCE_MS = 12000; // two of the stream's heartbeats, and then its holder is taken for gone
const RETRY_MS = 3000;

export class Stream {
  #onStir;
  #channel = new BroadcastChannel(`ringdiag ${location.pathname}`);
  #rank = Math.random(); // of two windows that hold a stream, the lower one lets go
  #held = null;
  #waitUntil = 0;

  constructor(onStir) {
    this.#onStir = onStir;
    this.#channel.onmessage = ({ data }) => this.#hear(data);
    // A hidden window's timers are slowed down, so it leaves the stream to one that is on show.
    document.addEventListener("visibilitychange", () => document.hidden && this.#release());
    addEventListener("pagehide", () => this.#release());
  }

  /** Open the stream, unless some window has it. */
  async ensure() {
    if (this.#held || document.hidden || performance.now() < this.#waitUntil) return;
    const { signal } = (this.#held = new AbortController());
    try {
      const reader = (await open("GET", "events/stream", { signal })).body.getReader();
      while (!(await reader.read()).done) {
        this.#channel.postMessage({ holder: this.#rank });
        this.#onStir();
      }
    } catch {
      // Polling carries on, and tells an outage from a proxy that will not stream.
    }
    if (signal.aborted) return;
    this.#release();
    this.#waitUntil = performance.now() + RETRY_MS;
    this.#onStir();
  }

  #hear({ holder }) {
    if (holder == null) this.#waitUntil = 0;
    else if (this.#held && this.#rank > holder) this.#channel.postMessage({ holder: this.#rank });
    else {
      this.#held?.abort();
      this.#held = null;
      this.#waitUntil = performance.now() + SILENCE_MS;
    }
    if (!document.hidden) this.#onStir();
  }

  #release() {
    if (!this.#held) return;
    this.#held.abort();
    this.#held = null;
    this.#channel.postMessage({ holder: null });
  }
}
