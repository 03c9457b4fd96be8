// Draws the network in screen pixels, so that zooming spreads it out and enlarges nothing.
//
// What it shows is a scene: { stateOf(link), probed, domain, orphans, suspects, selected, traced }.
// The live view and each step of a replay are scenes.

import { classes, fill, setAttributes, svg } from "./dom.js";
import { Labels } from "./labels.js";
import { drawTrace } from "./trace.js";
import { Viewport, clamp } from "./viewport.js";
import { linkName, portNames, stateWords, switchName, symptomText } from "./words.js";

const MARK_RADIUS = 9;
const LEAST_RADIUS = 3; // switches this crowded are named only if they are in trouble
const FEW_LINKS = 40; // with more, the sound ones fade so that the others stand out
const SHORT_LINK = 45; // pixels; a failure on a shorter link is ringed, or it might be missed

export class Drawing {
  #element;
  #network = null;
  #layout;
  #scene;
  #shapes = new Map(); // of each switch and link
  #marks = svg("g", { class: "marks" });
  #labels = svg("g", { class: "labels" });
  #frame = 0;
  #sought = null;

  constructor(element) {
    this.#element = element;
    this.viewport = new Viewport(element, () => {
      this.#frame ||= requestAnimationFrame(() => this.#place());
    });
  }

  show(network, scene) {
    if (network !== this.#network) this.#build(network);
    this.#scene = scene;
    const doubted = [...network.links.values()].filter((k) => scene.stateOf(k).state === "doubted");
    this.#element.style.setProperty("--fade", fade(network.links.size));
    this.#element.style.setProperty("--fade-doubted", fade(doubted.length));
    for (const link of network.links.values()) {
      const now = scene.stateOf(link);
      const flags = [
        now.maintenance && "maintenance",
        scene.probed?.has(link) && "probed",
        link.ends.includes(scene.selected) && "attached",
      ];
      const title = `${linkName(network, now)}: ${stateWords(now)}`;
      const words = [title, symptomText(now), portNames(network, now)].filter(Boolean).join("\n");
      this.#describe(link, words, marksOf(now).length > 0, "link", now.state, ...flags);
    }
    for (const each of network.switches.values()) {
      const suspect = scene.suspects.has(each.dpid) && "suspect";
      const owned = scene.domain.has(each.dpid) && "owned";
      const orphan = scene.orphans.has(each.dpid) && "orphan";
      const whose = (owned && "in this domain") || (orphan && "no controller");
      const words = [switchName(network, each.dpid), whose, suspect].filter(Boolean);
      this.#describe(each, words.join(", "), suspect, "switch", owned, orphan, suspect);
    }
    this.#place();
  }

  /** Bring a switch or link into sight, and near enough to be read: now, or once the map shows. */
  reveal(thing) {
    this.#sought = thing;
    if (!this.#shapes.has(thing) || !this.viewport.width) return;
    this.#sought = null;
    const [a, b = a] = (thing.ends ?? [thing]).map((end) => this.#layout.places.get(end));
    const extent = Math.max(Math.hypot(a.x - b.x, a.y - b.y), this.#layout.gap);
    this.viewport.reveal({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 }, SHORT_LINK / extent);
  }

  #build(network) {
    this.#network = network;
    const before = this.#layout?.bounds;
    this.#layout = network.layout;
    this.#shapes.clear();
    for (const link of network.links.values()) {
      const parts = ["halo", "line"].map((name) => svg("path", { class: name }));
      this.#shapes.set(link, svg("g", { "data-link": link.key }, svg("title"), parts));
    }
    for (const each of network.switches.values()) {
      const parts = ["halo", "body"].map((name) => svg("circle", { class: name }));
      this.#shapes.set(
        each,
        svg("g", { "data-switch": each.key }, svg("title"), parts, svg("text")),
      );
    }
    this.#element.replaceChildren(...this.#shapes.values(), this.#labels, this.#marks);
    const { bounds } = this.#layout;
    if (JSON.stringify(bounds) !== JSON.stringify(before)) this.viewport.fit(bounds);
  }

  /** Tab stops only at what is `notable`; the list reaches the rest. */
  #describe(thing, words, notable, ...names) {
    const shape = this.#shapes.get(thing);
    const selected = thing === this.#scene.selected && "selected";
    const tabindex = notable ? 0 : -1;
    setAttributes(shape, { class: classes(...names, selected), role: "button", tabindex });
    shape.firstChild.textContent = words;
  }

  #place() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    if (!this.#network) return;
    if (this.#sought) this.reveal(this.#sought);
    const radius = clamp(0.28 * this.#layout.gap * this.viewport.scale, LEAST_RADIUS, 15);
    this.#element.dataset.density = radius < 7 ? "high" : radius < 14 ? "middle" : "low";
    const points = new Map();
    const labels = new Labels(this.viewport);
    for (const [each, place] of this.#layout.places) {
      points.set(each, this.viewport.project(place));
      labels.avoid(points.get(each), radius, true);
    }
    const curves = this.#curves(points);
    fill(
      this.#marks,
      drawTrace(this.#network, this.#scene.traced, points, curves, radius),
      [...curves].map(([link, curve]) => this.#placeLink(link, curve, labels)),
    );
    this.#placeSwitches(points, radius, labels);
    const rank = ([link]) => this.#urgency(link);
    for (const [link, curve] of [...curves].sort((a, b) => rank(b) - rank(a))) {
      if (curve.length < 90 || (radius < 14 && link !== this.#scene.selected)) continue;
      const t = Math.max((radius + 16) / curve.length, curve.lanes > 1 ? 0.22 : 0);
      labels.at(curve.at(t), String(link.src.port), "port");
      labels.at(curve.at(1 - t), String(link.dst.port), "port");
    }
    fill(this.#labels, labels.elements);
  }

  /** Each link's parabola. Parallel links fan out, each in a lane of its own. */
  #curves(points) {
    const bundles = Map.groupBy(this.#network.links.values(), ({ ends }) =>
      ends.map((end) => end.key).join(),
    );
    const curves = new Map();
    for (const [dpids, bundle] of bundles) {
      const [a, b] = bundle[0].ends.map((end) => points.get(end));
      const [dx, dy, lanes] = [b.x - a.x, b.y - a.y, bundle.length];
      const length = Math.hypot(dx, dy) || 1;
      const spacing = clamp((0.5 * length) / lanes, 5, 24) / length;
      bundle.forEach((link, lane) => {
        const bow = (this.#layout.bows.get(dpids) ?? 0) + spacing * (lane - (lanes - 1) / 2);
        const off = (t, aside) => ({ x: a.x + dx * t - dy * aside, y: a.y + dy * t + dx * aside });
        const control = off(0.5, 2 * bow);
        curves.set(link, {
          path: `M${a.x} ${a.y}Q${control.x} ${control.y} ${b.x} ${b.y}`,
          at: (t) => off(t, 4 * bow * t * (1 - t)),
          degrees: (Math.atan2(dy, dx) * 180) / Math.PI,
          length,
          lanes,
        });
      });
    }
    return curves;
  }

  /** Returns the link's marks. */
  #placeLink(link, curve, labels) {
    const [, ...paths] = this.#shapes.get(link).children;
    for (const path of paths) path.setAttribute("d", curve.path);
    const now = this.#scene.stateOf(link);
    const size = clamp(curve.length / 60, 0.8, 1.25);
    const middle = curve.length > 2 * SHORT_LINK ? 0.42 : 0.5; // links between tiers cross halfway
    const { x: cx, y: cy } = curve.at(middle);
    const ringed = now.state === "failed" && curve.length < SHORT_LINK;
    const marks = marksOf(now).map((mark, index, all) => {
      const shift = (index - (all.length - 1) / 2) * 2.1 * MARK_RADIUS * size;
      const point = curve.at(middle + shift / curve.length);
      labels.avoid(point, MARK_RADIUS * size);
      const backward = now.src.dpid === link.src.dpid ? 0 : 180;
      const turn = mark === "src_to_dst" ? curve.degrees + backward : 0;
      const transform = `translate(${point.x} ${point.y}) rotate(${turn}) scale(${size})`;
      return svg("use", { href: `#mark-${mark}`, transform, "data-link": link.key });
    });
    return [ringed && svg("circle", { class: "beacon", cx, cy, r: 26 }), marks];
  }

  /** The labels of more urgent links get room first. */
  #urgency(link) {
    const now = this.#scene.stateOf(link);
    return link === this.#scene.selected || now.state === "failed" ? 2 : +(marksOf(now).length > 0);
  }

  #placeSwitches(points, radius, labels) {
    const { selected, suspects } = this.#scene;
    const urgency = (link) => this.#urgency(link);
    const ranked = [...points.keys()].map((each) => {
      return { each, urgent: Math.max(each === selected ? 3 : 0, ...each.links.map(urgency)) };
    });
    ranked.sort((a, b) => b.urgent - a.urgent || b.each.links.length - a.each.links.length);
    for (const { each, urgent } of ranked) {
      const point = points.get(each);
      const shape = this.#shapes.get(each);
      const [, halo, body, text] = shape.children;
      const name = switchName(this.#network, each.dpid);
      const inside = radius > 9 && /^[ -~]+$/.test(name) && name.length <= (radius > 14 ? 3 : 2);
      shape.setAttribute("transform", `translate(${point.x} ${point.y})`);
      halo.setAttribute("r", radius + 4);
      body.setAttribute("r", radius);
      text.textContent = inside ? name : "";
      if (inside || (radius === LEAST_RADIUS && !urgent)) continue;
      const angles = each.links.map(({ ends }) => {
        const far = points.get(ends[ends[0] === each ? 1 : 0]);
        return Math.atan2(far.y - point.y, far.x - point.x);
      });
      const clear = suspects.has(each.dpid) ? radius + 4 : radius;
      labels.beside(point, clear, angles, name, urgent);
    }
  }
}

const fade = (links) => Math.min(1, (FEW_LINKS / links) ** 0.6);

function marksOf({ state, direction, flapping, maintenance }) {
  const marks = [
    state === "failed" && (direction ?? "unknown"),
    state === "lossy" && "lossy",
    flapping && "flapping",
    maintenance && "maintenance",
  ];
  return marks.filter(Boolean);
}
