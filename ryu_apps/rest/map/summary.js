// The headline, the banners that say when the page is not live, and the controller's particulars.

import { hasToken } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { clock, count, number, stateName } from "./words.js";

export function showSummary(feed) {
  const { connection, status } = feed;
  const [tone, headline] = headlineOf(feed);
  document.body.dataset.connection = connection;
  document.title = `${headline} · ringdiag`;
  byId("headline").className = tone;
  fill(byId("headline"), headline);
  fill(byId("counts"), connection === "live" && counts(status));
  fill(byId("about"), status && particulars(status).map((line) => html("p", {}, line)));

  const age = feed.heard ? ` What you see is from ${clock(feed.heard)} and may be wrong now.` : "";
  byId("outage").hidden = connection !== "lost";
  fill(byId("outage"), `No word from the controller: ${feed.trouble}.${age} Trying again…`);

  const asking = connection === "locked" && byId("login").hidden;
  byId("login").hidden = connection !== "locked";
  const prompt = hasToken()
    ? "The controller refused that token."
    : "The controller needs a token.";
  fill(byId("login-prompt"), prompt);
  if (asking) byId("token").focus();
}

function headlineOf({ connection, status, network }) {
  if (connection === "locked") return ["unknown", "Token needed"];
  if (connection !== "live") return ["unknown", "Controller unreachable"];
  const unwell = (network?.worstFirst ?? []).filter(({ now }) => now.state !== "healthy");
  for (const state of ["failed", "lossy"]) {
    const links = unwell.filter(({ now }) => now.state === state && !now.maintenance);
    if (links.length) return [state, `${count(links.length, "link")} ${state}`];
  }
  if (status.status === "failed") return ["failed", "Failed"];
  if (status.status !== "healthy") return ["unknown", "Inconclusive"];
  const excused = unwell.some(({ now }) => now.maintenance);
  return ["healthy", excused ? "Healthy, apart from maintenance" : "Healthy"];
}

function counts({ links }) {
  const present = ["healthy", "lossy", "failed", "unknown"].filter((state) => links[state]);
  return present.map((state) => `${number(links[state])} ${stateName(state)}`).join(" · ");
}

function particulars({ plan, domain, controller_id: id, version, framework }) {
  const lines = [`Controller ${id} · ${count(domain.length, "switch", "switches")} in its domain`];
  if (plan) lines.push(`Plan ${plan.plan_id} · ring of ${count(plan.ring_length, "position")}`);
  return [...lines, `ringdiag ${version} on ${framework}`];
}
