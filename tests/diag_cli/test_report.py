"""`ringdiag report` and scheduled maintenance, from the command to a real controller."""

import csv
import io
import time
from datetime import datetime

import pytest

from diag_cli.times import read_start
from diag_core.report_csv import report_csv
from mininet_topos.mock import LocalController, MockNetwork
from mininet_topos.testbed import wait_for
from tests.diag_cli.helpers import link
from tests.ryu_apps.rig import PAPER, Controller

CUT = PAPER.link_at[3, 2]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """A controller that has seen one outage."""
    folder = tmp_path_factory.mktemp("controller")
    with Controller(folder, topology=PAPER) as controller, MockNetwork(PAPER) as mocks:
        controller.attach(mocks)
        for cut, status in ((set(), "healthy"), ({CUT}, "failed"), (set(), "healthy")):
            mocks.cut = cut
            wait_for(lambda: controller.status()["status"] == status, status, 60)  # noqa: B023
        yield controller


@pytest.fixture
def controller(running, own_environment, monkeypatch):
    monkeypatch.setenv("RINGDIAG_URL", running.url)
    return running


def test_the_table_the_csv_the_route_and_the_metrics_agree(ringdiag, controller):
    ringdiag("name", 3, '=1+1,"x"')
    until = f"{time.time():.3f}"
    rows = controller.get(f"/diag/report?until={until}")["links"]
    [worst] = (row for row in rows if row["outages"])
    assert (len(rows), worst["src"], worst["outages"]) == (9, {"dpid": 3, "port": 2}, 1)

    headline, _, header, first, *_ = ringdiag("report", "--since", "1h", "--until", until).lines
    assert headline.startswith("9 links, 1 outage, from ")
    assert header == "LINK PORTS OUTAGES DOWNTIME OBSERVED AVAILABILITY"
    assert first.startswith('=1+1,"x":2 -- 4:1 ')

    text = ringdiag("report", "--csv", "--until", until).out
    served = LocalController.request(controller, "GET", f"/diag/report?format=csv&until={until}")
    assert text.splitlines() == served.splitlines()
    [cells] = (row for row in csv.DictReader(io.StringIO(text)) if row["link"] == str(CUT))
    assert cells["src_name"] == '\'=1+1,"x"'
    for key in ("outages", "downtime_s", "observed_s", "availability"):
        assert float(cells[key]) == worst[key]
    assert f"\nringdiag_downtime_seconds_total {worst['downtime_s']}\n" in controller.get(
        "/metrics"
    )


def test_a_wrong_period_is_refused_and_one_too_long_is_cut_short(ringdiag, controller):
    for words in (("--since", "1h", "--until", "2h"), ("--until", "500d"), ("--csv", "--json")):
        assert ringdiag("report", *words).status == 2
    assert "no history is kept from before" in ringdiag("report", "--since", "500d").err
    for query in ("from=1", "since=soon", "format=xls", "since=1e308", "until=-1e308"):
        assert controller.refusal("GET", f"/diag/report?{query}")[0] == 400


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, name) for name in ("core-1", "São Paulo", "1st floor", 'a,"b"')),
        *((name, f"'{name}") for name in ("+A1", "-2+3", "@x", " =1", "1-2", "1e5", "TRUE")),
        ("\t=1\r\n\x1b[2J", "\\t=1\\r\\n\\x1b[2J"),
    ],
)
def test_a_name_stays_text_in_a_spreadsheet(name, cell):
    figures = {"outages": 0, "downtime_s": 0, "observed_s": 0, "availability": None}
    row = link(1, 1, 2, 1) | figures | {"in_topology": True, "estimated": False}
    [cells] = csv.DictReader(report_csv([row | {"dst_port_name": name}]))
    assert (cells["dst_port_name"], cells["availability"]) == (cell, "")


def test_maintenance_is_scheduled_listed_and_cancelled(ringdiag, controller):
    when = f"{datetime.fromtimestamp(time.time() + 2 * 86400):%Y-%m-%d} 12:00"
    row = f"{when}:00 {when[:-2]}30:00 switch 5 firmware"
    answer = ringdiag("maintenance", 5, "--at", when, "--for", "30m", "--note", "firmware").lines
    assert (answer[0], answer[-1]) == ("switch 5 is not under maintenance yet", row)
    assert ringdiag("maintenance").lines.count(row) == 1
    assert ringdiag("events", "--last", 1).out.count(f"from {when}:00") == 1
    assert ringdiag("maintenance", 5, "--at", when, "--end").status == 0
    assert ringdiag("maintenance").lines == ["no link is under maintenance"]
    assert ringdiag("maintenance", 5, "--at", "2020-01-01").status == 2

    ringdiag("maintenance", "1:1", "--at", "1s")
    wait_for(lambda: controller.get("/diag/links/1/1")["maintenance"], "it to start", 30)


def test_a_time_of_day_is_the_next_one():
    now = time.time()
    for shift, hours in ((7200, 2), (-7200, 22)):
        start = read_start(f"{datetime.fromtimestamp(now + shift):%H:%M}")
        assert start - now == pytest.approx(3600 * hours, abs=3700)  # summer time may begin or end
    assert read_start("in 2h") - now == pytest.approx(7200, abs=60)
