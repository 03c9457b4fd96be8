// The main area: the map, the list, or why there is neither.

import { byId, fill } from "./dom.js";
import { Drawing } from "./drawing.js";
import { showList } from "./list.js";
import { sentence } from "./words.js";

const NO_TOPOLOGY =
  "No topology yet. Links appear here once the controller has discovered them or been given a file.";

export class Stage {
  drawing = new Drawing(byId("map"));
  #wanted = "map";

  constructor(onChange) {
    for (const view of ["map", "list"]) {
      byId(`show-${view}`).onclick = () => {
        this.#wanted = view;
        onChange();
      };
    }
    byId("filter").oninput = onChange;
    byId("zoom-in").onclick = this.drawing.viewport.zoomIn;
    byId("zoom-out").onclick = this.drawing.viewport.zoomOut;
    byId("zoom-fit").onclick = () => this.drawing.viewport.fit();
  }

  /** `replayed` is the part of the scene that a replay overrides, or null. */
  show({ network, status }, selected, replayed) {
    let view = network?.undrawable ? "list" : this.#wanted;
    if (!network?.links.size || (view === "map" && !network.layout)) view = "empty";
    const parts = { map: ["map", "zoom", "legend"], list: ["list", "filter"], empty: ["empty"] };
    for (const [name, ids] of Object.entries(parts)) {
      for (const id of ids) byId(id).toggleAttribute("hidden", name !== view);
      byId(`show-${name}`)?.setAttribute("aria-pressed", name === view);
    }
    byId("show-map").disabled = !network || Boolean(network.undrawable);
    byId("show-list").disabled = !network;
    const replaying = view === "map" && Boolean(replayed);
    byId("stage").classList.toggle("replaying", replaying);
    const whyNoMap = network?.undrawable && `${sentence(network.undrawable)}.`;
    fill(byId("stage-note"), replaying ? "Replay: this is not the live state" : whyNoMap);
    fill(byId("empty"), network?.links.size ? "Drawing the map…" : status && NO_TOPOLOGY);

    byId("legend-orphan").hidden = !status?.switches_without_controller?.length;

    if (view === "list") showList(network);
    if (view !== "map") return;
    this.drawing.show(network, {
      stateOf: (link) => link.now,
      domain: new Set(status.domain),
      orphans: new Set(status.switches_without_controller),
      suspects: new Set(status.suspect_switches),
      selected,
      ...replayed,
    });
  }
}
