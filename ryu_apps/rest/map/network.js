// The topology, indexed, with each link's latest state from /diag/links.

const MOST_SWITCHES_DRAWN = 800;
const MOST_LINKS_DRAWN = 1500;
const URGENCY = ["failed", "lossy", "unknown", "healthy"];

export const portKey = (end) => `${end.dpid}:${end.port}`;

export class Network {
  switches = new Map(); // by the dpid's digits
  links = new Map(); // by "dpid:port-dpid:port"
  worstFirst = [];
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
    this.drawable =
      this.switches.size <= MOST_SWITCHES_DRAWN && this.links.size <= MOST_LINKS_DRAWN;
  }

  update(states) {
    for (const state of states) {
      const link = this.find(state);
      if (!link) continue;
      link.now = state;
      for (const end of [state.src, state.dst]) if (end.name) this.#add(end.dpid).name = end.name;
    }
    const rank = ({ now }) => 2 * URGENCY.indexOf(now.state) + !(now.flapping || now.maintenance);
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
