// The buttons that ask the controller to search or measure, and the panel with its answer.

import { request, troubleText } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { findings } from "./findings.js";
import { clock, count, duration, percent, sentence } from "./words.js";

const PROGRESS_MS = 1000;

export class Actions {
  #feed;
  #onChange;
  #running = new Set();
  #measuring = null; // { id, began, isCancelled } of the measurement that this page waits for
  #answer = null; // { kind, time, tone, outcome, body() }
  #ownSearch = null; // the last that this page ran, with its steps

  constructor(feed, replay, onChange) {
    this.#feed = feed;
    this.#onChange = onChange;
    for (const kind of ["verify", "localize"]) {
      byId(kind).onclick = () => this.#attempt(kind, () => this.#search(kind, replay));
    }
    byId("measure").onclick = () => this.#attempt("measure", () => this.#measure());
    byId("measure-cancel").onclick = () => this.#attempt("cancel", () => this.#cancel());
    byId("replay-open").onclick = () =>
      this.#attempt("replay", () => replay.open(feed, this.#ownSearch));
    byId("result").onclick = ({ target }) => {
      if (target.id !== "result-close") return;
      this.#answer = null;
      this.show();
    };
  }

  show() {
    const { connection, network } = this.#feed;
    for (const button of byId("actions").children) {
      button.disabled = connection !== "live" || !network;
      button.setAttribute("aria-busy", this.#running.has(button.id));
    }
    fill(byId("result"), this.#answer && panel(this.#answer));
    this.#showProgress();
  }

  async #search(kind, replay) {
    this.#report(kind, "unknown", "running…");
    const verdict = (this.#ownSearch = await request("POST", kind, { body: { steps: true } }));
    replay.close(); // it shows an earlier search
    this.#reportVerdict(kind, verdict);
  }

  async #measure() {
    const id = `map-${Math.random().toString(36).slice(2)}`;
    const mine = (this.#measuring = { id, began: performance.now(), isCancelled: false });
    const timer = setInterval(() => this.#feed.stir(), PROGRESS_MS);
    this.#answer = null;
    this.show();
    byId("progress").scrollIntoView({ block: "nearest" });
    try {
      const verdict = await request("POST", "measure", { body: { id } });
      const wasStopped = mine.isCancelled && !verdict.links.length;
      if (wasStopped) this.#report("measure", "unknown", "cancelled");
      else this.#reportVerdict("measure", verdict);
    } finally {
      clearInterval(timer);
      this.#measuring = null;
    }
  }

  async #cancel() {
    this.#measuring.isCancelled = true;
    try {
      await request("DELETE", `measure/${this.#measuring.id}`);
    } catch (error) {
      if (error.status !== 404) throw error; // or else it has just ended
    }
  }

  #showProgress() {
    byId("progress").hidden = !this.#measuring;
    if (!this.#measuring) return;
    const elapsed = performance.now() - this.#measuring.began;
    // Others may be measuring too. Ours has run for about as long as we have waited.
    const off = (job) => Math.abs(job.elapsed_ms - elapsed);
    const jobs = this.#feed.status.running.filter(({ kind }) => kind === "measure");
    const [{ probes = 0, progress } = {}] = jobs.sort((a, b) => off(a) - off(b));
    if (progress == null) byId("progress-bar").removeAttribute("value");
    else byId("progress-bar").value = progress;
    const words = [
      progress != null && percent(Math.floor(100 * progress) / 100),
      `${count(probes, "probe")} sent`,
      duration(Math.round(elapsed / 1000)),
    ];
    fill(byId("progress-text"), words.filter(Boolean).join(" · "));
  }

  async #attempt(kind, work) {
    if (this.#running.has(kind)) return;
    this.#running.add(kind);
    this.show();
    try {
      await work();
    } catch (error) {
      this.#report(kind, "lossy", "not done", () => html("p", {}, troubleText(error)));
    }
    this.#running.delete(kind);
    this.#onChange();
    this.#feed.refresh();
  }

  #reportVerdict(kind, verdict) {
    const states = new Set(verdict.links?.map(({ state }) => state));
    const outcome = states.has("lossy") && !states.has("failed") ? "lossy" : verdict.status;
    this.#report(kind, outcome, outcome, () => findings(kind, this.#feed.network, verdict));
  }

  #report(kind, tone, outcome, body) {
    this.#answer = { kind, time: Date.now() / 1000, tone, outcome, body };
    this.show();
    byId("result").scrollIntoView({ block: "nearest" });
  }
}

function panel({ kind, time, tone, outcome, body }) {
  const title = html("span", {}, `${sentence(kind)} at ${clock(time)}`);
  const close = { id: "result-close", class: "close", "aria-label": "Close the answer" };
  const tag = html("span", { class: `tag ${tone}` }, outcome);
  return [html("h2", {}, title, tag, html("button", close, "×")), body?.()];
}
