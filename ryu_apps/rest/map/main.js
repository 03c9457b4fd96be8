// Joins the feed to the panels, and keeps the selection.

import { Actions } from "./actions.js";
import { setToken } from "./api.js";
import { showControllers } from "./controllers.js";
import { showDetails } from "./details.js";
import { byId } from "./dom.js";
import { Feed } from "./feed.js";
import { showNotices } from "./notices.js";
import { Replay } from "./replay.js";
import { Stage } from "./stage.js";
import { showSummary } from "./summary.js";
import { showTimeline } from "./timeline.js";

const feed = new Feed(show);
const stage = new Stage(show);
const replay = new Replay(show);
const actions = new Actions(feed, replay);
let selection = {}; // the key of a link or of a switch, which outlives a change of topology
let opener = null; // what was activated to select it, and gets the keyboard back

function selected() {
  return feed.network?.links.get(selection.link) ?? feed.network?.switches.get(selection.switch);
}

function show() {
  showSummary(feed);
  actions.show();
  replay.follow(feed.network);
  stage.show(feed, selected(), replay.scene);
  if (!feed.status) return;
  showDetails(feed, selected());
  showNotices(feed);
  showControllers(feed);
  showTimeline(feed);
}

function select(element) {
  if (!element && byId("details").contains(document.activeElement)) opener?.focus();
  opener = element;
  selection = { ...element?.dataset };
  show();
  if (selected()) byId("details").scrollIntoView({ block: "nearest" });
}

function activate({ target, detail: clicks }) {
  const named = target.closest("[data-link], [data-switch]");
  if (named) {
    const pointedAt = clicks && byId("map").contains(named);
    select(named);
    if (!pointedAt) stage.drawing.reveal(selected());
    if (!clicks) byId("details-close")?.focus(); // the keyboard follows to the details
  } else if (target.id === "maintenance") actions.toggleMaintenance(selected());
  else if (target.id === "details-close" || target.id === "map") select(null);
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
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  byId("token").value = "";
  feed.refresh();
});

feed.run();
