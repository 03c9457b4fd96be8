// The panel that traces a packet between two hosts, and the path that it draws on the map.

import { request, troubleText } from "./api.js";
import { byId, fill, html, svg } from "./dom.js";
import { clock, switchButton } from "./words.js";

const MOST_HOPS = 60; // that are listed; a flood may have thousands
const MOST_HOSTS = 500; // that the fields offer
const ENDS = {
  healthy: "M-4 0l3 3.5l5-7",
  failed: "M-3.5-3.5l7 7m0-7l-7 7",
  unknown: "M0-4.5v5M0 4.4v.1",
};

function toneOf({ verdict }) {
  if (verdict === "reaches") return "healthy";
  return ["controller", "inconclusive"].includes(verdict) ? "unknown" : "failed";
}

export class Trace {
  #feed;
  #onChange;
  #answer = null;
  #message = ""; // in place of an answer
  #time = 0;
  #showsReply = false;
  #asked = 0; // only the last request's answer is shown

  constructor(feed, onChange) {
    this.#feed = feed;
    this.#onChange = onChange;
    fill(byId("trace"), form());
    byId("trace-open").onclick = () => {
      byId("trace").hidden = false;
      byId("trace-from").focus();
      this.#offerHosts();
    };
    byId("trace-close").onclick = () => {
      byId("trace").hidden = true;
      this.#asked++;
      this.#settle(null, "");
      byId("trace-open").focus();
    };
    byId("trace-form").onsubmit = (event) => {
      event.preventDefault();
      this.#run();
    };
    byId("trace-answer").onclick = ({ target }) => {
      if (!target.dataset.way) return;
      this.#showsReply = target.dataset.way === "reply";
      onChange();
    };
  }

  /** The way that is on show, for `drawTrace`. */
  get way() {
    return this.#showsReply ? this.#answer?.reply : this.#answer;
  }

  show() {
    const { way } = this;
    if (!way) return fill(byId("trace-answer"), this.#message && html("p", {}, this.#message));
    const choice = (name, words) => {
      const isChosen = this.#showsReply === (name === "reply");
      return html("button", { "data-way": name, "aria-pressed": String(isChosen) }, words);
    };
    fill(
      byId("trace-answer"),
      html(
        "div",
        { class: "player" },
        html("span", { class: `tag ${toneOf(way)}` }, way.verdict.replace("_", " ")),
        html("span", { class: "quiet" }, `at ${clock(this.#time)}`),
        this.#answer.reply &&
          html("div", { class: "buttons joined" }, choice("out", "There"), choice("reply", "Back")),
      ),
      html("p", {}, way.reason),
      way.rules.map(ruleLine),
      html("ol", { class: "rows" }, way.hops.slice(0, MOST_HOPS).map((hop) => this.#row(hop))),
      way.hops.length > MOST_HOPS && html("p", {}, `and ${way.hops.length - MOST_HOPS} more`),
      this.#answer.notes.map((note) => html("p", { class: "note quiet" }, `Note: ${note}.`)),
    );
  }

  #row(hop) {
    const { network } = this.#feed;
    const name = network?.switches.has(String(hop.dpid)) && switchButton(network, hop.dpid);
    const outs = hop.outputs.map((each) => each.port_name ?? each.port).join(", ");
    const ports = `${hop.in_port_name ?? hop.in_port} → ${outs || (hop.drops ? "drop" : "?")}`;
    const notes = html("span", { class: "note quiet" }, hop.notes.join("; "));
    return html("li", {}, name || hop.name, html("span", {}, ports), notes);
  }

  async #run() {
    const [from, to, packet] = ["from", "to", "packet"].map((id) => byId(`trace-${id}`).value.trim());
    const mine = ++this.#asked;
    this.#settle(null, "Tracing…");
    try {
      const answer = await request("POST", "trace", { body: { from, to, packet } });
      if (mine === this.#asked) this.#settle(answer, "");
    } catch (error) {
      if (mine === this.#asked) this.#settle(null, troubleText(error));
    }
    this.#offerHosts();
  }

  #settle(answer, message) {
    [this.#answer, this.#message, this.#time] = [answer, message, Date.now() / 1000];
    this.#showsReply = false;
    this.#onChange();
  }

  /** The fields work without the list, so a failure to get it is not reported. */
  async #offerHosts() {
    const { hosts } = await request("GET", "hosts").catch(() => ({ hosts: [] }));
    const option = ({ addresses, mac, name, port, port_name: portName }) =>
      html("option", { value: addresses[0] ?? mac }, `${name}, ${portName ?? `port ${port}`}`);
    fill(byId("trace-hosts"), hosts.slice(0, MOST_HOSTS).map(option));
  }
}

/** A line with an arrow over each link that the packet is sent into, and a mark where it ends. */
export function drawTrace(network, way, points, curves, radius) {
  if (!way?.hops.length) return null;
  const pointOf = ({ dpid }) => points.get(network.switches.get(String(dpid)));
  const tone = toneOf(way);
  let end = pointOf(way.end);
  end &&= { x: end.x + radius + 4, y: end.y - radius - 4 };
  const legs = way.hops.flatMap(({ dpid, outputs }) =>
    outputs.map(({ port, peer }) => {
      const link = peer && network.find({ src: { dpid, port }, dst: peer });
      const curve = curves.get(link);
      if (!curve) return null;
      const isBackward = String(link.src.dpid) !== String(dpid);
      const along = (share) => curve.at(isBackward ? 1 - share : share);
      const isLast = String(peer.dpid) === String(way.end.dpid) && peer.port === way.end.port;
      if (isLast && way.verdict === "dead_link") end = along(0.25);
      const { x, y } = along(0.66);
      const transform = `translate(${x} ${y}) rotate(${curve.degrees + (isBackward ? 180 : 0)})`;
      return [
        svg("path", { class: "leg", d: curve.path, "data-leg": `${dpid}:${port}` }),
        svg("path", { class: "arrow", d: "M-6-6l10 6l-10 6z", transform }),
      ];
    }),
  );
  const start = pointOf(way.hops[0]);
  const mark = end && { class: `mark end ${tone}`, transform: `translate(${end.x} ${end.y})` };
  return svg(
    "g",
    { class: "trace" },
    legs,
    start && svg("circle", { class: "start", cx: start.x, cy: start.y, r: radius + 5 }),
    mark && svg("g", mark, svg("circle", { r: 10 }), svg("path", { d: ENDS[tone] })),
  );
}

function ruleLine({ table, priority, match, actions }) {
  return html("code", {}, `table ${table}, priority ${priority}: ${match} actions=${actions}`);
}

function form() {
  const field = (id, label, attributes) => [
    html("label", { for: `trace-${id}` }, label),
    html("input", { id: `trace-${id}`, spellcheck: "false", ...attributes }),
  ];
  const host = { list: "trace-hosts", placeholder: "an address, or switch:port" };
  const close = { id: "trace-close", class: "close", "aria-label": "Close the trace" };
  return [
    html("h2", {}, "Trace a packet", html("button", close, "×")),
    html(
      "form",
      { id: "trace-form", autocomplete: "off" },
      html(
        "div",
        { class: "fields" },
        field("from", "From", { ...host, required: "" }),
        field("to", "To", host),
        field("packet", "Packet", { placeholder: "a ping, or as in tcp,tp_dst=22" }),
      ),
      html("datalist", { id: "trace-hosts" }),
      html("button", { id: "trace-run", class: "primary" }, "Trace"),
    ),
    html("div", { id: "trace-answer", role: "status" }),
  ];
}
