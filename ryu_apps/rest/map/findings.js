// What a verification, a localization or a measurement found.

import { html } from "./dom.js";
import { shortList } from "./lists.js";
import { count, linkRow, milliseconds, percent, sentence } from "./words.js";

/** `name` tells its list from those of other answers. */
export function findings(name, network, verdict) {
  const failed = verdict.failed_links?.map((link) => ({ ...link, state: "failed" }));
  const lossy = (verdict.lossy_links ?? []).map((link) => ({ ...link, state: "lossy" }));
  const blamed =
    failed?.concat(lossy) ?? verdict.links.filter(({ state }) => /failed|lossy/.test(state));
  const unobserved = verdict.unobserved_links ?? verdict.links.filter((k) => k.state === "unknown");
  const cost = [
    count(verdict.probes, "probe"),
    verdict.rounds != null && count(verdict.rounds, "round"),
    milliseconds(Number(verdict.elapsed_ms.toPrecision(3))),
    unobserved.length > 0 && `${count(unobserved.length, "link")} unobserved`,
  ];
  return [
    verdict.reason && html("p", {}, sentence(verdict.reason)),
    shortList(name, blamed, 5, (link) => (failed ? linkRow : measuredRow)(network, link)),
    html("p", { class: "quiet" }, cost.filter(Boolean).join(" · ")),
  ];
}

/** A symptom may be from before the measurement, so it shows only if it says more than a share. */
function measuredRow(network, { symptom, ...link }) {
  const saysMore = symptom && (symptom.kind !== "random" || symptom.size);
  const figures = link.state === "lossy" &&
    link.loss != null && [
      `Measured${saysMore ? " with plain probes" : ""}: ${percent(link.loss)} loss`,
      link.loss_interval && ` (95% interval ${link.loss_interval.map(percent).join(" to ")})`,
      ", as the mean of both directions",
    ];
  return [
    linkRow(network, saysMore ? { ...link, symptom } : link),
    figures && html("p", { class: "note" }, figures),
  ];
}
