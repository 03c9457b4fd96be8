"""The controller's status and links as Prometheus metrics. docs/monitoring.md lists them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.registry import Collector

from diag_core.topology import Port
from diag_core.verdict import Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_LISTED = 1000  # links, and suspect switches, with series of their own

_SHARE = re.compile(r"(about )?[\d.]+% of")
_STATUSES = get_args(Status)
_SWITCH_STATES = ("ready", "installing", "slave", "refused", "conflict", "silent", "purged")
_COUNTERS = {
    "probes_sent": "Probes sent, with retries and control probes.",
    "probes_returned": "Probes that came back.",
    "probes_rejected": "Probe-shaped packet-ins that were forged, replayed, late or truncated.",
    "discovery_frames": "Discovery frames sent.",
    "packet_ins_dropped": "Packet-ins for other apps that came faster than those took them.",
    "repairs": "Times that a switch was found to have lost rules.",
    "search_seconds": "Time spent in searches.",
}

Json = dict[str, Any]
Sample = tuple[Mapping[str, object], float]


def render(status: Json, summary: Json) -> bytes:
    """The text for /metrics, from `Api.status` and `Api.link_summary`."""
    registry = CollectorRegistry()
    registry.register(_Snapshot(status, summary))
    return generate_latest(registry)


@dataclass(eq=False)
class _Snapshot(Collector):
    status: Json
    summary: Json

    def collect(self) -> Iterator[Metric]:
        yield from _controller(self.status)
        yield from _plan(self.status["plan"])
        yield from _counters(self.status["counters"])
        yield from self._switches()
        yield from self._link_totals()
        yield from self._each_link()
        yield from self._outages()

    def _switches(self) -> Iterator[Metric]:
        states = Counter(switch["state"] for switch in self.status["switches"])
        by_state = _by("state", states, _SWITCH_STATES)
        yield _family("switches", "Connected switches, by state.", by_state)
        domain = len(self.status["domain"])
        yield _gauge("domain_switches", "Switches that this controller may program.", domain)

        for name, key, text in (
            ("suspect", "suspects", "that no probe passes through"),
            ("suspect_recently", "recent_suspects", "that became suspect in the last minute"),
            ("disconnected", "disconnected", "that has lost its connection to this controller"),
        ):
            samples = [(_switch_labels(switch), 1) for switch in self.summary[key]]
            yield _family(f"switch_{name}", f"1 for a switch {text}.", samples)

    def _link_totals(self) -> Iterator[Metric]:
        samples = [
            ({"state": state, "maintenance": maintenance}, count)
            for (state, maintenance), count in self.summary["counts"].items()
        ]
        yield _family("links", "Links, by state and maintenance.", samples)

    def _each_link(self) -> Iterator[Metric]:
        listed = self.summary["links"]
        omitted = sum(self.summary["counts"].values()) - len(listed)
        yield _gauge("links_omitted", "Links with no series of their own.", omitted)

        rows = [(_labels(link), link) for link in listed]
        states = [(labels | {"state": link["state"]}, 1) for labels, link in rows]
        yield _family("link_state", "1 for the link's present state.", states)
        recent = [(_labels(link), 1) for link in self.summary["recent_failures"]]
        yield _family("link_failed_recently", "1 if it failed in the last minute.", recent)
        ports = [({"link": labels["link"], **_ports(link)}, 1) for labels, link in rows]
        yield _family("link_info", "The names that the switches give the link's ports.", ports)
        symptoms = [(labels | _symptom(k["symptom"]), 1) for labels, k in rows if "symptom" in k]
        yield _family("link_symptom", "1 for what is wrong with a lossy link.", symptoms)
        for name, key, unit, text in (
            ("link_flapping", "flapping", 1, "1 while the link is flapping."),
            ("link_loss_ratio", "loss", 1, "The share of packets lost, when last measured."),
            ("link_rtt_seconds", "rtt_ms", 1000, "The round-trip time, when last measured."),
        ):
            known = [(labels, k[key] / unit) for labels, k in rows if k.get(key) is not None]
            yield _family(name, text, known)

    def _outages(self) -> Iterator[Metric]:
        """Counted since the process started, because Prometheus takes any fall for a restart."""
        rows = [(_labels(link), link) for link in self.summary["links"]]
        for labels, _ in rows:
            del labels["maintenance"]  # which would start a new series
        for name, key, text in (
            ("outages", "outages", "Outages, outside maintenance"),
            ("downtime_seconds", "downtime_s", "Time spent failed, outside maintenance"),
            ("observed_seconds", "observed_s", "Time with a known state, outside maintenance"),
        ):
            samples = [(labels, link[key]) for labels, link in rows]
            yield _family(f"link_{name}", f"{text}.", samples, "counter")
            total = self.summary["totals"][key]
            yield _family(name, f"{text}, over all links.", [({}, total)], "counter")


def _sides(link: Json) -> dict[str, str]:
    """The lesser end comes first, so that a one-way failure starts no new series."""
    lesser, greater = sorted(("src", "dst"), key=lambda side: Port(**link[side]))
    return {"src": lesser, "dst": greater}


def _labels(link: Json) -> dict[str, object]:
    sides = _sides(link)
    return {
        "link": "-".join(str(Port(**link[side])) for side in sides.values()),
        **{label: link.get(f"{side}_name", link[side]["dpid"]) for label, side in sides.items()},
        "maintenance": link["maintenance"],
    }


def _switch_labels(switch: Json) -> dict[str, object]:
    dpid = switch["dpid"]
    return {"dpid": dpid, "switch": switch.get("name", dpid), "maintenance": switch["maintenance"]}


def _ports(link: Json) -> dict[str, object]:
    sides = _sides(link).items()
    return {f"{label}_port": link.get(f"{side}_port_name", "") for label, side in sides}


def _symptom(symptom: Json) -> dict[str, object]:
    """With no share in the words, since each new estimate would start a new series."""
    return {"kind": symptom["kind"], "symptom": _SHARE.sub("some", symptom["text"])}


def _controller(status: Json) -> Iterator[Metric]:
    build = {key: status.get(key, "") for key in ("version", "framework", "controller_id")}
    yield _family("build_info", "This controller.", [(build, 1)])
    yield _gauge("ready", "1 once every connected switch has confirmed a plan.", status["ready"])
    verdict = _by("status", {status["status"]: 1}, _STATUSES)
    yield _family("status", "1 for the network's present status.", verdict)
    for name, key, text in (
        ("errors", "errors", "Errors listed in the status."),
        ("warnings", "warnings", "Warnings listed in the status."),
        ("miswired_links", "miswiring", "Cables found where the topology has others, or none."),
    ):
        yield _gauge(name, text, len(status.get(key, ())))
    if (interval := status.get("monitor_interval")) is not None:
        yield _gauge("monitor_interval_seconds", "Time between verifications; 0 is off.", interval)
    if (hop_ms := status.get("hop_ms")) is not None:
        yield _gauge("hop_seconds", "The measured time of one hop.", hop_ms / 1000)


def _plan(plan: Json | None) -> Iterator[Metric]:
    if plan is not None:
        labels = {key: plan.get(key, "") for key in ("plan_id", "mode", "walk")}
        yield _family("plan_info", "The plan in use.", [(labels, 1)])
        yield _gauge("ring_length", "Positions on the plan's rings.", plan["ring_length"])


def _counters(counters: Json) -> Iterator[Metric]:
    for name, text in _COUNTERS.items():
        yield _family(name, text, [({}, counters.get(name, 0))], "counter")
    searches = _by("status", counters["searches"], _STATUSES)
    yield _family("searches", "Searches, by their verdict.", searches, "counter")
    # rate() misses the first event of a series that does not start at 0.
    events = _by(
        "type", counters["events"], ("link_failed", "link_recovered", "link_lossy", "link_slow")
    )
    yield _family("events", "Events, by type.", events, "counter")


def _by(label: str, counts: Mapping[str, int], always: Iterable[str]) -> list[Sample]:
    return [({label: key}, counts.get(key, 0)) for key in dict.fromkeys([*always, *counts])]


def _gauge(name: str, text: str, value: float) -> Metric:
    return _family(name, text, [({}, value)])


def _family(name: str, text: str, samples: Iterable[Sample], kind: str = "gauge") -> Metric:
    metric = Metric(f"ringdiag_{name}", text, kind)
    sample_name = metric.name + ("_total" if kind == "counter" else "")
    for labels, value in samples:
        metric.add_sample(sample_name, {key: _text(each) for key, each in labels.items()}, value)
    return metric


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
