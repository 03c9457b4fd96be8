import pytest
from prometheus_client.parser import text_string_to_metric_families

from ryu_apps.rest.metrics import MAX_LISTED, render
from tests.deploy.tools import promtool

BIG = 2**64 - 1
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
    return {**ends, "state": state, "maintenance": False, "flapping": False, **more}


def scrape(links, names=None, **status):
    """A function from a metric's name and some labels to the samples that have them."""
    text = render(STATUS | status, links, names or {}).decode()
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def select(name, **labels):
        named = [s for s in samples if s.name == f"ringdiag_{name}"]
        return [s for s in named if labels.items() <= s.labels.items()]

    return select


def values(samples):
    return [sample.value for sample in samples]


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
    turned = link(BIG, 1, "failed", direction="src_to_dst")
    (sample,) = scrape([turned], {1: name})("link_state")
    expected = {"link": f"1:2-{BIG}:1", "src": name, "dst": str(BIG), "state": "failed"}
    assert sample.labels == {**expected, "maintenance": "false"}


def test_a_suspect_switch_is_under_maintenance_if_all_its_links_are():
    links = [link(1, 2, "failed", maintenance=True), link(2, 3, "failed")]
    samples = scrape(links, suspect_switches=[1, 2])("switch_suspect")
    assert {s.labels["dpid"]: s.labels["maintenance"] for s in samples} == {
        "1": "true",
        "2": "false",
    }


@pytest.mark.parametrize(("count", "listed"), [(MAX_LISTED, MAX_LISTED), (MAX_LISTED + 1, 0)])
def test_healthy_links_have_series_only_in_a_small_network(count, listed):
    select = scrape([link(n, n + 1) for n in range(count)])
    assert len(select("link_state")) == listed
    assert values(select("links_omitted")) == [count - listed]


@pytest.mark.parametrize(
    "rest", [{"state": "unknown"}, {"state": "failed", "maintenance": True}], ids=str
)
def test_series_are_bounded_and_those_that_alert_come_first(rest):
    links = [link(n, n + 1, **rest) for n in range(65534)]
    links += [link(70000, 70001, "failed"), link(70001, 70002, flapping=True)]
    select = scrape(links, suspect_switches=list(range(5000)))
    assert len(select("link_state")) == len(select("switch_suspect")) == MAX_LISTED
    assert len(select("link_state", state="failed", maintenance="false")) == 1
    assert sum(values(select("link_flapping"))) == 1
    assert sum(values(select("links"))) == 65536


def test_promtool_accepts_every_metric():
    links = [link(1, 2, "lossy", loss=0.05, rtt_ms=3)]
    text = render(STATUS | {"suspect_switches": [1]}, links, {1: '<b>"\n'})
    assert promtool("check", "metrics", text=text.decode()) == ""
