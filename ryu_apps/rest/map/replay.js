// Steps through the last search. After its steps comes one more frame, the verdict.

import { Refusal, request } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { evidenceAt, verdictScene } from "./evidence.js";
import { findings } from "./findings.js";
import { drawRing } from "./ring.js";
import { clock, count, number, sentence } from "./words.js";

const FRAME_MS = 1400;
const MOST_RINGS = 4;
const TITLES = { verify: "verification", search: "search", confirm: "confirmation" };

export class Replay {
  scene = null; // what the map shows in place of the live state

  #onChange;
  #network = null;
  #search;
  #rings;
  #index = 0;
  #timer = 0;

  constructor(onChange) {
    this.#onChange = onChange;
    const pauseAt = (index) => {
      this.#play(false);
      this.#go(index);
    };
    byId("replay-back").onclick = () => pauseAt(this.#index - 1);
    byId("replay-next").onclick = () => pauseAt(this.#index + 1);
    byId("replay-step").oninput = ({ target }) => pauseAt(target.valueAsNumber);
    byId("replay-play").onclick = () => {
      if (this.#index === this.#search.steps.length) this.#go(0);
      this.#play(!this.#timer);
    };
    byId("replay-close").onclick = () => {
      this.close();
      byId("replay-open").focus();
      onChange();
    };
  }

  /** `own` is the last search that this page ran, or null. */
  async open(feed, own) {
    const [{ search: kept }, plan] = await Promise.all([
      request("GET", "search"),
      request("GET", "plan"),
    ]);
    const search = own?.plan_id === plan.plan_id && !isNews(kept, own, feed.events) ? own : kept;
    if (own && search === own && !own.steps?.length) {
      throw new Refusal(404, `the last ${own.kind} sent no probes`);
    }
    if (!search?.steps?.length) throw new Refusal(404, "there is no search yet: press Localize");
    if (search.plan_id !== plan.plan_id || plan.plan_id !== feed.status.plan_id) {
      throw new Refusal(409, "the plan has just changed: try again");
    }
    this.#network = feed.network;
    this.#search = search;
    this.#rings = plan.rings.map(({ start, ports }) => feed.network.walk(start, ports));
    const whose = search.kind === "monitor" ? "the monitor's search" : search.kind;
    fill(byId("replay-title"), `${sentence(whose)} at ${clock(search.time)}`);
    byId("replay").hidden = false;
    byId("replay-step").max = search.steps.length;
    this.#play(false);
    this.#go(0);
    byId("replay-step").focus();
  }

  close() {
    this.#play(false);
    this.#network = this.scene = null;
    byId("replay").hidden = true;
  }

  /** Write the caption. A replay ends when its topology is replaced. */
  follow(network) {
    if (this.#network && network !== this.#network) this.close();
    if (!this.#network) return;
    const step = this.#search.steps[this.#index];
    fill(byId("replay-caption"), step ? this.#stepCaption(step) : this.#verdictCaption());
  }

  #play(playing) {
    clearInterval(this.#timer);
    this.#timer = playing ? setInterval(() => this.#go(this.#index + 1), FRAME_MS) : 0;
    byId("replay-play").textContent = playing ? "Pause" : "Play";
  }

  #go(wanted) {
    const [network, search] = [this.#network, this.#search];
    const index = (this.#index = Math.max(0, Math.min(wanted, search.steps.length)));
    const step = search.steps[index];
    if (!step) this.#play(false);
    if (network.layout) {
      this.scene = step
        ? evidenceAt(network, this.#rings, search.steps, index)
        : verdictScene(network, search);
    }
    byId("replay-step").value = index;

    const probesOn = (ring, { probes }) => probes.filter((probe) => probe.ring === ring);
    const all = search.steps.flatMap(({ probes }) => probes);
    const lostFirst = all
      .filter(({ ring }) => ring != null)
      .sort((a, b) => a.returned - b.returned);
    const shown = [...new Set(lostFirst.map(({ ring }) => ring))].slice(0, MOST_RINGS);
    const draw = (ring) =>
      drawRing(network, this.#rings[ring], step ? probesOn(ring, step) : [], this.scene);
    fill(byId("replay-rings"), shown.map(draw));
    this.#onChange();
  }

  #stepCaption({ kind, count: total, lost, probes }) {
    const routed = probes.filter((probe) => probe.kind === "routed").length;
    const sample = total > probes.length ? `, of which ${probes.length} are drawn` : "";
    const title = `Step ${this.#index + 1} of ${this.#search.steps.length}: ${TITLES[kind]}`;
    return [
      html("p", {}, html("strong", {}, title)),
      html(
        "p",
        {},
        `${count(total, "probe")}${sample}: `,
        html("span", { class: "key returned" }, `${number(total - lost)} came back`),
        html("span", { class: "key lost" }, `${number(lost)} lost`),
      ),
      routed > 0 &&
        html("p", { class: "quiet" }, `${count(routed, "probe")} source-routed, off the ring`),
    ];
  }

  #verdictCaption() {
    const { status, time } = this.#search;
    const title = html("strong", {}, `Verdict at ${clock(time)}: ${status}`);
    return [html("p", {}, title), findings("replayed", this.#network, this.#search)];
  }
}

/** Whether a search came after the page's own, and is more than the monitor's routine. */
function isNews(search, own, events) {
  const isFailure = ({ type, time }) => type.startsWith("link_fail") && time > own.time;
  return search?.time > own.time && (search.kind !== "monitor" || events.some(isFailure));
}
