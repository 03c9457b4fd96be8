// The buttons that ask the controller to do something, and the panel with its answer.

import { Refusal, maintenancePath, request } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { clock, findings, sentence } from "./words.js";

const SEARCHES = ["verify", "localize", "measure"];

export class Actions {
  #feed;
  #running = new Set();

  constructor(feed, replay) {
    this.#feed = feed;
    for (const kind of SEARCHES) byId(kind).onclick = () => this.#search(kind);
    byId("replay-open").onclick = () => this.#attempt("replay", () => replay.open(feed));
  }

  show() {
    const { connection, network } = this.#feed;
    for (const button of byId("actions").children) {
      button.disabled = connection !== "live" || !network;
      button.setAttribute("aria-busy", this.#running.has(button.id));
    }
  }

  toggleMaintenance({ src, now }) {
    const method = now.maintenance ? "DELETE" : "PUT";
    this.#attempt("maintenance", () => request(method, maintenancePath(src, now.maintenance_dpid)));
  }

  #search(kind) {
    this.#attempt(kind, async () => {
      report(kind, "unknown", "running…");
      const verdict = await request("POST", kind);
      report(kind, verdict.status, verdict.status, findings(this.#feed.network, verdict));
    });
  }

  async #attempt(kind, work) {
    if (this.#running.has(kind)) return;
    this.#running.add(kind);
    this.show();
    try {
      await work();
    } catch (error) {
      const cause = error instanceof Refusal ? "" : "No answer from the controller: ";
      report(kind, "lossy", "not done", html("p", {}, cause + sentence(error.message)));
    }
    this.#running.delete(kind);
    this.show();
    this.#feed.refresh();
  }
}

function report(kind, tone, outcome, ...body) {
  const title = html("span", {}, `${sentence(kind)} at ${clock(Date.now() / 1000)}`);
  const close = html("button", { class: "close", "aria-label": "Close the answer" }, "×");
  close.onclick = () => fill(byId("result"));
  const tag = html("span", { class: `tag ${tone}` }, outcome);
  fill(byId("result"), html("h2", {}, title, tag, close), body);
}
