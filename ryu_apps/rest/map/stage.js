// The main area: the map, the list, or why there is neither.

import { byId, fill, html } from "./dom.js";
import { Drawing } from "./drawing.js";
import { findLinks, findSwitches } from "./find.js";
import { showList } from "./list.js";
import { shortList } from "./lists.js";
import { linkButton, sentence, stateTag, switchButton } from "./words.js";

const MOST_FOUND = 8;
const NO_TOPOLOGY =
  "No topology yet. Links appear here once the controller has discovered them or been given a file.";

export class Stage {
  drawing = new Drawing(byId("map"));
  #wanted = "map";
  #isFinding = false; // whether what the search box matches is on show over the map

  constructor(onChange) {
    for (const view of ["map", "list"]) {
      byId(`show-${view}`).onclick = () => {
        this.#wanted = view;
        onChange();
      };
    }
    byId("filter").oninput = byId("filter").onfocus = () => {
      this.#isFinding = true;
      onChange();
    };
    byId("filter").onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault(); // or it would press the button to which the keyboard moves
      byId("found").querySelector("button")?.click();
    };
    byId("zoom-in").onclick = this.drawing.viewport.zoomIn;
    byId("zoom-out").onclick = this.drawing.viewport.zoomOut;
    byId("zoom-fit").onclick = () => this.drawing.viewport.fit();
  }

  stopFinding() {
    this.#isFinding = false;
  }

  /** `replayed` is the part of the scene that a replay overrides, and `traced` a packet's way. */
  show({ network, status }, selected, replayed, traced) {
    let view = network?.undrawable ? "list" : this.#wanted;
    if (!network?.links.size || (view === "map" && !network.layout)) view = "empty";
    const parts = { map: ["map", "zoom", "legend"], list: ["list"], empty: ["empty"] };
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

    byId("filter").hidden = view === "empty";
    fill(byId("found"), view === "map" && this.#isFinding && found(network, byId("filter").value));

    if (view === "list") showList(network);
    if (view !== "map") return;
    this.drawing.show(network, {
      stateOf: (link) => link.now,
      domain: new Set(status.domain),
      orphans: new Set(status.switches_without_controller),
      suspects: new Set(status.suspect_switches),
      selected,
      traced: replaying ? null : traced,
      ...replayed,
    });
  }
}

/** The switches that the text matches, or else the links. */
function found(network, text) {
  if (!text.trim()) return null;
  const switchRow = ({ dpid }) => switchButton(network, dpid);
  const linkRow = ({ now }) => [linkButton(network, now), stateTag(now)];
  return (
    shortList("found", findSwitches(network, text), MOST_FOUND, switchRow) ||
    shortList("found", findLinks(network, text), MOST_FOUND, linkRow) ||
    html("p", { class: "quiet" }, "No switch or link matches.")
  );
}
