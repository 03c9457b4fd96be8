from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from diag_core.control.links.record import STATES
from ryu_apps.rest.metrics import render
from tests.deploy.tools import promtool

BIG = 2**64 - 1
FIGURES = {"outages": 2, "downtime_s": 1.5, "observed_s": 60}
STATUS = {
    "ready": True,
    "domain": [1, 2],
    "status": "failed",
    "plan": {"plan_id": "abc", "mode": "symmetric", "walk": "shortest", "ring_length": 11},
    "switches": [{"dpid": 1, "state": "ready"}, {"dpid": 3, "state": "slave"}],
    "errors": ["one"],
    "warnings": [],
    "monitor_interval": 0.1,
    "hop_ms": 0.5,
    "counters": {"probes_sent": 7, "searches": {"failed": 2}, "events": {"plan_changed": 1}},
}


def link(src, dst, state="healthy", **more):
    ends = {"src": {"dpid": src, "port": 1}, "dst": {"dpid": dst, "port": 2}}
    return {**ends, "state": state, "maintenance": False, "flapping": False, **FIGURES, **more}


def summary(links, suspects=()):
    counted = Counter((each["state"], each["maintenance"]) for each in links)
    counts = {(state, on): counted[state, on] for state in STATES for on in (False, True)}
    recent = {"recent_failures": [], "recent_suspects": [], "disconnected": []}
    return {"counts": counts, "links": links, "suspects": suspects, "totals": FIGURES, **recent}


def scrape(links, **status):
    """A function from a metric's name and some labels to the samples that have them."""
    text = render(STATUS | status, summary(links)).decode()
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def select(name, **labels):
        named = [s for s in samples if s.name == f"ringdiag_{name}"]
        return [s for s in named if labels.items() <= s.labels.items()]

    return select


def values(samples):
    return [sample.value for sample in samples]


def test_outages_and_downtime_are_counters_whose_series_outlast_maintenance():
    select = scrape([link(1, 2, maintenance=True, outages=1)])
    [sample] = select("link_outages_total")
    assert (sample.labels, sample.value) == ({"link": "1:1-2:2", "src": "1", "dst": "2"}, 1)
    assert values(select("link_downtime_seconds_total") + select("outages_total")) == [1.5, 2]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("loses 5.1% of packets", "loses some packets"),
        ("loses every packet of about 25% of flows", "loses every packet of some flows"),
        ("carries packets up to 1,400 bytes, not 1,500",) * 2,
    ],
)
def test_a_symptom_is_in_words_that_a_new_estimate_does_not_change(text, label):
    select = scrape([link(1, 2, "lossy", symptom={"kind": "size", "text": text}), link(2, 3)])
    assert [sample.labels["symptom"] for sample in select("link_symptom")] == [label]


def test_the_status_becomes_numbers_in_base_units():
    select = scrape([link(1, 2, "lossy", loss=0.05, rtt_ms=3), link(2, 3, maintenance=True)])
    assert {s.labels["status"] for s in select("status") if s.value} == {"failed"}
    assert values(select("links", state="healthy")) == [0, 1]
    assert values(select("link_loss_ratio")) == [0.05]
    assert values(select("link_rtt_seconds") + select("hop_seconds")) == [0.003, 0.0005]
    assert values(select("switches", state="slave") + select("errors")) == [1, 1]
    assert values(select("probes_sent_total") + select("searches_total")) == [7, 0, 2, 0]
    assert values(select("events_total", type="link_failed")) == [0]


def test_there_are_metrics_before_there_is_a_plan():
    select = scrape([], plan=None, hop_ms=None, ready=False)
    assert values(select("ready")) == [0]
    assert select("plan_info") == select("hop_seconds") == []


def test_a_link_keeps_its_labels_whichever_way_it_fails():
    name = 'a"} 1\n\\ü'
    turned = link(BIG, 1, "failed", direction="src_to_dst", dst_name=name, src_port_name="eth1")
    (sample,), (ports,) = map(scrape([turned]), ("link_state", "link_info"))
    assert ports.labels == {"link": f"1:2-{BIG}:1", "src_port": "", "dst_port": "eth1"}
    expected = {"link": f"1:2-{BIG}:1", "src": name, "dst": str(BIG), "state": "failed"}
    assert sample.labels == {**expected, "maintenance": "false"}


def test_promtool_accepts_every_metric():
    links = [link(1, 2, "lossy", loss=0.05, rtt_ms=3)]
    text = render(STATUS, summary(links, [{"dpid": 1, "name": '<b>"\n', "maintenance": False}]))
    assert promtool("check", "metrics", text=text.decode()) == ""
