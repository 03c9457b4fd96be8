import json
import re
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from diag_core.link_faults import SizeLoss
from mininet_topos.networks import line
from mininet_topos.testbed import Testbed, wait_for
from tests.deploy.tools import DEPLOY, ROOT, promtool

GROUPS = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
DASHBOARD = json.loads((DEPLOY / "grafana-dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
MANUAL = (ROOT / "docs/monitoring.md").read_text()


@pytest.fixture(scope="module")
def scrape():
    """The real /metrics, with a measurement, a lossy link, a suspect and a lost switch."""
    with Testbed(line(5)) as bed:
        controller = bed.start_controller()
        controller.wait_ready()
        bed.disconnect(1)
        controller.post("/diag/measure", {"samples": 30})
        bed.impair(bed.topology.links[1], SizeLoss(1400))
        wait_for(lambda: controller.get("/diag/status")["links"]["lossy"], "a lossy link", 60)
        bed.cut(bed.topology.links[3])
        bed.cut(bed.topology.links[2])
        wait_for(lambda: controller.get("/diag/status")["links"]["failed"] == 2, "both failures")
        wait_for(lambda: "disconnected{" in controller.get("/metrics"), "the lost switch", 60)
        return controller.get("/metrics")


def labels_by_metric(text):
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    return {sample.name: {*sample.labels, "instance"} for sample in samples}


def test_promtool_accepts_the_configuration_and_the_rules():
    assert "1 rule files found" in promtool("check", "config", DEPLOY / "prometheus.yml")
    assert f"{len(RULES)} rules found" in promtool("check", "rules", DEPLOY / "alerts.yml")


def test_the_alerts_fire_when_they_should():
    cases = Path(__file__).with_name("alert_cases.yml")
    assert "SUCCESS" in promtool("test", "rules", cases)
    for rule in RULES:
        assert f'alertname="{rule["alert"]}"' in cases.read_text()
        assert f"`{rule['alert']}`" in MANUAL


def test_the_dashboard_queries_are_promql(tmp_path):
    rules = [
        {"record": f"panel:{number}", "expr": query.replace("$__rate_interval", "1m")}
        for number, query in enumerate(QUERIES)
    ]
    file = tmp_path / "queries.yml"
    file.write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"{len(QUERIES)} rules found" in promtool("check", "rules", file)


@pytest.mark.ovs
def test_promtool_accepts_the_real_metrics(scrape):
    promtool("check", "metrics", text=scrape)
    assert 'ringdiag_links{maintenance="false",state="failed"} 2.0' in scrape


@pytest.mark.ovs
def test_the_alerts_and_the_dashboard_use_only_real_metrics_and_labels(scrape):
    real = labels_by_metric(scrape)
    variable = DASHBOARD["templating"]["list"][-1]["query"]
    texts = [*QUERIES, variable, *(rule["expr"] for rule in RULES)]
    selectors = re.findall(r"(ringdiag_\w+)(\{.*?\})?", " ".join(texts))
    assert len(selectors) >= len(texts)
    for name, matchers in selectors:
        assert set(re.findall(r"(\w+)[=!]", matchers)) <= real[name]


@pytest.mark.ovs
def test_the_manual_lists_exactly_the_real_metrics(scrape):
    assert set(re.findall(r"`(ringdiag_\w+)`", MANUAL)) == labels_by_metric(scrape).keys()
