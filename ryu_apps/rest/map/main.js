// Joins the feed to the panels, and keeps the selection.

import { Actions } from "./actions.js";
import { setToken } from "./api.js";
import { showControllers } from "./controllers.js";
import { showDetails } from "./details.js";
import { byId } from "./dom.js";
import { Feed } from "./feed.js";
import { toggleList } from "./lists.js";
import { Maintenance } from "./maintenance.js";
import { showNotices, showPlannedWork } from "./notices.js";
import { Record } from "./record.js";
import { Replay } from "./replay.js";
import { Stage } from "./stage.js";
import { showSummary } from "./summary.js";
import { showTimeline } from "./timeline.js";
import { Trace } from "./trace.js";

const feed = new Feed(show);
const stage = new Stage(show);
const replay = new Replay(show);
const actions = new Actions(feed, replay, show);
const maintenance = new Maintenance(feed);
const record = new Record(show);
const trace = new Trace(feed, show);
let selection = {}; // the key of a link or of a switch, which outlives a change of topology
let opener = null; // what was activated to select it, and gets the keyboard back

function selected() {
  return feed.network?.links.get(selection.link) ?? feed.network?.switches.get(selection.switch);
}

function show() {
  showSummary(feed);
  actions.show();
  replay.follow(feed.network);
  trace.show();
  stage.show(feed, selected(), replay.scene, trace.way);
  if (!feed.status) return;
  showDetails(feed, selected(), record);
  maintenance.show(selected());
  showNotices(feed);
  showPlannedWork(feed);
  showControllers(feed);
  showTimeline(feed, selected());
}

function select(element) {
  if (!element && byId("details").contains(document.activeElement)) opener?.focus();
  opener = element;
  selection = { ...element?.dataset };
  const wasFound = byId("found").contains(element);
  stage.stopFinding();
  show();
  if (selected()) byId("details").scrollIntoView({ block: "nearest" });
  if (wasFound) byId("map").scrollIntoView({ block: "nearest" }); // a phone shows only one of them
}

function activate({ target, detail: clicks }) {
  const named = target.closest("[data-link], [data-switch]");
  if (named) {
    const pointedAt = clicks && byId("map").contains(named);
    select(named);
    if (!pointedAt) stage.drawing.reveal(selected());
    // The keyboard follows to the details.
    if (!clicks) byId("details-close")?.focus({ preventScroll: true });
  } else if (target.dataset.more) {
    toggleList(target);
    show();
  } else if (target.id === "details-close" || target.id === "map") select(null);
}

document.addEventListener("click", activate);
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") {
    if (!selected()) replay.close();
    select(null);
  } else if (["Enter", " "].includes(event.key) && event.target.matches("g[role=button]")) {
    event.preventDefault();
    activate(event);
  }
});
byId("timeline-filter").onchange = show;
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  byId("token").value = "";
  feed.refresh();
});

feed.run();
