// The topology, indexed, with each link's latest state from /diag/links.

const URGENCY = ["failed", "lossy", "unknown"];

export const portKey = (end) => `${end.dpid}:${end.port}`;

/** A link's ends, each with the names that an answer gives beside it. */
export function namedEnds(ends, names = ends) {
  const end = (side) => ({
    ...ends[side],
    name: names[`${side}_name`],
    port_name: names[`${side}_port_name`],
  });
  return { src: end("src"), dst: end("dst") };
}

export class Network {
  switches = new Map(); // by the dpid's digits
  links = new Map(); // by "dpid:port-dpid:port"
  worstFirst = [];
  layout = null; // where the switches stand, once the controller has said
  undrawable = ""; // why it will not
  #linkAt = new Map();

  constructor(topology) {
    for (const given of topology.switches ?? []) Object.assign(this.#add(given.dpid), given);
    for (const { src, dst } of topology.links) {
      const key = `${portKey(src)}-${portKey(dst)}`;
      const ends = [this.#add(src.dpid), this.#add(dst.dpid)];
      // A one-way failure's `now` has the ends in the failed direction.
      const link = { key, src, dst, ends, now: { src, dst, state: "unknown" } };
      this.links.set(key, link);
      this.#linkAt.set(portKey(src), link).set(portKey(dst), link);
      for (const end of ends) end.links.push(link);
    }
  }

  /** Take the answer of /diag/layout, unless it is of another topology and lacks a switch. */
  place({ switches, bows, gap }) {
    const points = new Map(switches.map(({ dpid, x, y }) => [String(dpid), { x, y }]));
    const places = new Map([...this.switches].map(([key, each]) => [each, points.get(key)]));
    if (![...places.values()].every(Boolean)) return;
    const [xs, ys] = ["x", "y"].map((axis) => switches.map((each) => each[axis]));
    const [left, top] = [Math.min(...xs), Math.min(...ys)];
    const bounds = { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
    const bowed = new Map(bows.map(({ dpids, bow }) => [dpids.join(), bow]));
    this.layout = { places, bows: bowed, gap, bounds };
  }

  update(states) {
    for (const state of states) {
      const link = this.find(state);
      if (!link) continue;
      link.now = { ...state, ...namedEnds(state) };
      for (const end of [link.now.src, link.now.dst]) this.#add(end.dpid).name = end.name;
    }
    // Trouble under maintenance is expected, so it comes after all other trouble.
    const rank = ({ now: { state, flapping, maintenance } }) => {
      if (state === "healthy") return flapping ? 3 : maintenance ? 7 : 8;
      return URGENCY.indexOf(state) + (maintenance ? 4 : 0);
    };
    this.worstFirst = [...this.links.values()].sort((one, other) => rank(one) - rank(other));
  }

  /** The link with these two ends, in either order, if the topology has it. */
  find({ src, dst }) {
    const link = this.#linkAt.get(portKey(src));
    return link === this.#linkAt.get(portKey(dst)) ? link : undefined;
  }

  /** The name that its switch gives a port, if known. */
  portName(end) {
    const { src, dst } = this.#linkAt.get(portKey(end))?.now ?? {};
    return [src, dst].find((each) => each && portKey(each) === portKey(end))?.port_name;
  }

  /** The arcs of a walk that starts at a switch and leaves by each port in turn. */
  walk(dpid, ports) {
    const arcs = [];
    for (const port of ports) {
      const link = this.#linkAt.get(portKey({ dpid, port }));
      if (!link) break;
      const [src, dst] = link.src.dpid === dpid ? [link.src, link.dst] : [link.dst, link.src];
      arcs.push({ link, src, dst });
      dpid = dst.dpid;
    }
    return arcs;
  }

  #add(dpid) {
    const key = String(dpid);
    if (!this.switches.has(key)) this.switches.set(key, { key, dpid, links: [] });
    return this.switches.get(key);
  }
}
