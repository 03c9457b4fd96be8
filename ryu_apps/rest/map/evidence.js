// What the probes of a search had shown by each of its steps.

import { portKey } from "./network.js";

/** The position that a probe on the ring reaches after some hops. */
export function positionAfter({ position, reverse }, hops, length) {
  return (((position + (reverse ? -hops : hops)) % length) + length) % length;
}

/**
 * The scene after `steps[index]`: which links a returned probe has crossed, and which would explain
 * the lost probes. `rings` has the arcs of each ring.
 */
export function evidenceAt(network, rings, steps, index) {
  // A search that was disturbed starts afresh, with another verification.
  const start = steps.findLastIndex((step, i) => i <= index && step.kind === "verify");
  const trips = ({ probes, crossed }) =>
    [...probes, ...crossed].map((path) => ({
      returned: path.returned ?? true,
      arcs: arcsOf(network, rings, path),
    }));
  const sent = steps.slice(Math.max(start, 0), index + 1).flatMap(trips);
  const proved = sent.filter((probe) => probe.returned).flatMap((probe) => probe.arcs);
  const provedFrom = new Set(proved.map((arc) => portKey(arc.src)));
  const crossed = new Set(proved.map((arc) => arc.link));

  // The shortest unproved stretches come first; a longer one through them needs no other cause.
  const unproved = ({ arcs }) =>
    new Set(arcs.filter((arc) => !provedFrom.has(portKey(arc.src))).map((arc) => arc.link));
  const stretches = sent.filter((probe) => !probe.returned).map(unproved);
  const doubted = new Set();
  for (const stretch of stretches.sort((one, other) => one.size - other.size)) {
    if (![...stretch].some((link) => doubted.has(link)))
      stretch.forEach((link) => doubted.add(link));
  }

  const state = (link) =>
    doubted.has(link) ? "doubted" : crossed.has(link) ? "crossed" : "unknown";
  return {
    stateOf: (link) => ({ src: link.src, dst: link.dst, state: state(link) }),
    probed: new Set(trips(steps[index]).flatMap(({ arcs }) => arcs.map((arc) => arc.link))),
    suspects: new Set(),
  };
}

/** The scene of the verdict itself. */
export function verdictScene(network, verdict) {
  const states = new Map();
  for (const ends of verdict.unobserved_links) states.set(network.find(ends), { state: "unknown" });
  for (const ends of verdict.failed_links)
    states.set(network.find(ends), { ...ends, state: "failed" });
  return {
    stateOf: (link) => ({ src: link.src, dst: link.dst, state: "crossed", ...states.get(link) }),
    suspects: new Set(verdict.suspect_switches),
  };
}

function arcsOf(network, rings, probe) {
  if (probe.kind === "control") return [];
  if (probe.kind === "routed") return network.walk(probe.origin, probe.ports);
  const ring = rings[probe.ring];
  const turned = ({ link, src, dst }) => ({ link, src: dst, dst: src });
  const out = Array.from({ length: probe.hops_out }, (_, hop) => {
    const arc = ring[positionAfter(probe, probe.reverse ? hop + 1 : hop, ring.length)];
    return probe.reverse ? turned(arc) : arc;
  });
  return probe.kind === "bounce" ? [...out, ...out.map(turned)] : out;
}
