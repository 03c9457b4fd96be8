// Draws a ring as a circle, clockwise from position 0 at the top, with one step's probes inside it.

import { svg } from "./dom.js";
import { positionAfter } from "./evidence.js";
import { shorten } from "./labels.js";
import { count, switchName } from "./words.js";

const RADIUS = 108;
const MOST_NAMED = 36; // positions
const TRACKS = { outer: 92, inner: 34, widest: 11 };

/** `scene` may be null, for a ring too long to colour. */
export function drawRing(network, arcs, probes, scene) {
  const length = arcs.length;
  const polar = (position, radius) => {
    const angle = (2 * Math.PI * position) / length;
    return { x: radius * Math.sin(angle), y: -radius * Math.cos(angle) };
  };
  // In two halves, since one SVG arc cannot close a circle.
  const sweep = (from, hops, radius) => {
    const [a, b, c] = [0, 0.5, 1].map((share) => polar(from + share * hops, radius));
    const turn = `A${radius} ${radius} 0 0 ${hops > 0 ? 1 : 0}`;
    return `M${a.x} ${a.y}${turn} ${b.x} ${b.y}${turn} ${c.x} ${c.y}`;
  };

  const rim = runs(scene ? arcs.map((arc) => scene.stateOf(arc.link).state) : []).map((run) => {
    const line = svg("path", { class: "line", d: sweep(run.start, run.hops, RADIUS) });
    return svg("g", { class: `link ${run.state}` }, line);
  });
  const stops = (length > MOST_NAMED ? [] : arcs).map(({ src }, position) => {
    const { x, y } = polar(position, RADIUS);
    const place = polar(position, RADIUS + 14);
    const anchor = Math.abs(x) < 1 ? "middle" : x > 0 ? "start" : "end";
    const name = shorten(switchName(network, src.dpid), 9);
    return [
      svg("circle", { class: "stop", cx: x, cy: y, r: 4 }),
      svg("text", { ...place, "text-anchor": anchor }, name),
    ];
  });

  const tracks = assignTracks(probes, length);
  const spacing = Math.min(TRACKS.widest, (TRACKS.outer - TRACKS.inner) / Math.max(...tracks, 1));
  const trips = probes.map((probe, index) => {
    const radius = TRACKS.outer - spacing * tracks[index];
    const trim = Math.min(probe.hops_out / 4, (4 * length) / (2 * Math.PI * radius));
    const sign = probe.reverse ? -1 : 1;
    const [from, hops] = [probe.position + sign * trim, sign * (probe.hops_out - 2 * trim)];
    const { x, y } = polar(from + hops, radius);
    const degrees = (360 * (from + hops)) / length + (probe.reverse ? 180 : 0);
    const transform = `translate(${x} ${y}) rotate(${degrees})`;
    const tip = probe.kind === "bounce" ? "M-4-3l4 3l-4 3M1-4v8" : "M-4-3l4 3l-4 3";
    return svg(
      "g",
      { class: `probe ${probe.returned ? "returned" : "lost"}` },
      svg("title", {}, describe(network, probe)),
      svg("path", { class: "trip", d: sweep(from, hops, radius) }),
      svg("path", { d: tip, transform }),
    );
  });

  const label = `A ring of ${count(length, "position")}, with ${count(probes.length, "probe")}`;
  const frame = { class: "ring", viewBox: "-175 -135 350 270", role: "img", "aria-label": label };
  return svg("svg", frame, !scene && svg("circle", { class: "rim", r: RADIUS }), rim, stops, trips);
}

function describe(network, { origin, position, hops_out: hops, kind, returned }) {
  const way = `${count(hops, "hop")}${kind === "bounce" ? " and back" : ""}`;
  const start = `${switchName(network, origin)} (position ${position})`;
  return `From ${start}, ${way}: ${returned ? "came back" : "lost"}`;
}

function runs(states) {
  const found = [];
  states.forEach((state, start) => {
    if (found.at(-1)?.state === state) found.at(-1).hops++;
    else found.push({ state, start, hops: 1 });
  });
  return found;
}

/** Give each probe the outermost track on which it overlaps no other. */
function assignTracks(probes, length) {
  const tracks = [];
  const covers = (span, position) => (position - span.start + length) % length < span.hops;
  return probes.map((probe) => {
    const hops = probe.hops_out;
    const span = { start: positionAfter(probe, probe.reverse ? hops : 0, length), hops };
    const clashes = (other) => covers(other, span.start) || covers(span, other.start);
    let track = tracks.findIndex((spans) => !spans.some(clashes));
    if (track < 0) track = tracks.push([]) - 1;
    tracks[track].push(span);
    return track;
  });
}
