"""What the map makes of given answers, in Chromium. A small server plays the controller."""

import json
from http.server import SimpleHTTPRequestHandler
from math import dist
from pathlib import Path

import pytest
from selenium.webdriver.support.select import Select

import ryu_apps.rest
from diag_core.layout import lay_out
from mininet_topos.networks import fat_tree
from tests.ryu_apps.rest.browser import chromium, serving

REST = Path(ryu_apps.rest.__file__).parent
TOPOLOGY = fat_tree(8)
LOSSY, FAILED, SLOW = TOPOLOGY.links[0], TOPOLOGY.links[200], TOPOLOGY.links[100]
NAME, PORT = "<b>core</b>", '"><img src=x>'
SYMPTOM = {"kind": "size", "mtu": 1400, "text": "carries packets up to <i>1,400</i> bytes"}
SENTENCE = "Carries packets up to <i>1,400</i> bytes"
NAMES = {each.dpid: each.name for each in TOPOLOGY.switches} | {LOSSY.src.dpid: NAME}
PLACES = """[
  [...it.querySelectorAll('.switch')].map(s => [s.dataset.switch, s.getCTM().e, s.getCTM().f]),
  [...it.querySelectorAll('.label, .urgent')]
    .map(t => [t.textContent, +t.getAttribute('x'), +t.getAttribute('y')]),
]"""


def link_state(link):
    state = {**link.to_json(), "state": "healthy", "since": 1}
    state |= {f"{side}_name": NAMES[end.dpid] for side, end in link._asdict().items()}
    if link == LOSSY:
        state |= {"state": "lossy", "loss": 0, "symptom": SYMPTOM}
        state |= {"src_port_name": PORT, "dst_port_name": "s17-eth1"}
    return state | ({"state": "failed", "direction": "both"} if link == FAILED else {})


GONE = {"src": {"dpid": 998, "port": 1}, "dst": {"dpid": 999, "port": 2}}
EVENTS = [
    {"type": "link_lossy", "link": LOSSY.to_json(), "symptom": SYMPTOM, "reason": SYMPTOM["text"]},
    {"type": "link_slow", "link": SLOW.to_json(), "rtt_ms": 45.5, "reason": "its delay rose"},
    {"type": "link_removed", "link": GONE, "src_name": "Oslo", "reason": "it was forgotten"},
    {"type": "fan_stopped", "dpid": 1},
]


def numbered(events):
    return [{"id": number, "time": 1, **event} for number, event in enumerate(events, 1)]


ANSWERS = {
    "status": {
        **{key: [] for key in ("domain", "switches", "errors", "warnings", "running")},
        "status": "failed",
        "links": {"healthy": 254, "lossy": 1, "failed": 1},
        "counters": {},
    },
    "topology": TOPOLOGY.to_json(),
    "layout": lay_out(TOPOLOGY).to_json(),
    "links": {"links": [*map(link_state, TOPOLOGY.links)]},
    "events": {"events": numbered(EVENTS)},
}


class Answers(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        return str(REST / (path.removeprefix("/diag/") or "map/index.html"))

    def do_GET(self):
        name = self.path.removeprefix("/diag/").partition("?")[0]
        if name not in ANSWERS:
            return super().do_GET()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(ANSWERS[name]).encode())

    do_POST = do_GET


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page, serving(Answers) as url:
        yield page, url


@pytest.fixture
def page(browser):
    page, url = browser
    page.resize(1280, 800)
    page.open(url)
    page.wait("#map .link.failed")
    yield page
    assert page.each("main :is(b, i, img)", "it.outerHTML") == []
    assert page.faults() == []


def test_a_symptom_and_the_names_of_switches_and_ports_show_as_text(page):
    page.wait("#map .labels text", NAME)
    page.wait("#notices li", f"{NAME}:1 – 17:1")
    page.wait("#notices .tag", "lossy, large packets")
    for panel in ("#notices", "#timeline [data-type=link_lossy]"):
        (text,) = page.texts(panel)
        assert text.count("1,400") == 1
        assert SENTENCE in text
        assert f"{PORT} – s17-eth1" in text

    page.click("#show-list")
    page.element("#filter").send_keys("s17-eth1")
    page.wait("#list caption", "1 link,")
    page.wait("#list td", SENTENCE)
    page.click("#list button")
    page.wait("#details", SENTENCE)
    page.wait("#details", f"{NAME} port 1 ({PORT})")


def test_slow_links_and_unknown_events_read_well(page):
    page.wait("[data-type=link_slow]", "Round trip 45.5 ms")
    page.wait("[data-type=link_removed]", "Oslo:1 – 999:2")
    page.wait("[data-type=fan_stopped]", f"Fan stopped {NAME}")


def test_healthy_links_recede_until_their_switch_is_chosen(page):
    def strength(link):
        selector = f'#map g[data-link="{link}"] .line'
        return float(page.each(selector, "getComputedStyle(it).strokeOpacity")[0])

    assert strength(SLOW) < 0.5
    assert strength(FAILED) == strength(LOSSY) == 1
    page.click(f'#map [data-switch="{SLOW.src.dpid}"]')
    assert strength(SLOW) == 1


@pytest.mark.parametrize("width", [1280, 1000])
def test_in_a_crowded_row_each_name_stands_nearest_its_own_switch(page, width):
    page.resize(width, 800)
    page.driver.refresh()
    page.wait("#map .labels text", str(FAILED.src.dpid))
    switches, names = page.each("#map", PLACES)[0]
    numbers = [(text, place) for text, *place in names if text.isdigit()]
    assert len(numbers) > 30
    for text, place in numbers:
        assert min(switches, key=lambda switch: dist(switch[1:], place))[0] == text


def test_on_a_phone_failures_come_before_the_map(page):
    page.resize(390, 700)
    (row, *_), (drawing,) = (
        page.each(selector, "it.getBoundingClientRect().toJSON()")
        for selector in ("#notices li", "#map")
    )
    assert "failed" in page.texts("#notices li")[0]
    assert 0 < row["top"] < row["bottom"] < drawing["top"] < 700
    for view in ("#show-list", "#show-map"):
        page.click(view)
        assert max(page.each("html, #list", "it.scrollWidth")) <= 390


def test_every_controller_is_listed_and_a_switch_with_none_is_marked(browser, monkeypatch):
    page, url = browser
    alive = {"reachable": True, "same_plan": True, "ready": True, "plan_id": "ab"}
    controllers = [
        {**alive, "controller_id": 2, "url": "http://a", "domain": [1, 2]},
        {**alive, "controller_id": 1, "url": NAME, "domain": [2], "same_plan": False},
        {"controller_id": 3, "url": "http://c", "domain": [3], "reachable": False, "error": "gone"},
    ]
    more = {"controllers": controllers, "switches_without_controller": [3]}
    monkeypatch.setitem(ANSWERS, "status", ANSWERS["status"] | more)
    page.resize(1280, 800)
    page.open(url)
    page.wait("#map .switch.orphan")
    assert [" ".join(text.split()) for text in page.texts("#controllers li")] == [
        "Controller 2 (this one) same plan 2 switches · http://a",
        f"Controller 1 another plan 1 switch · {NAME}",
        "Controller 3 unreachable 1 switch · http://c · Gone",
    ]
    assert page.each("#map .switch.orphan", "it.dataset.switch") == ["3"]
    page.wait("#legend", "no controller")
    page.click('#notices [data-switch="3"]')
    page.wait("#details", "Controller\nnone")
    assert page.faults() == []


def test_measure_shows_its_own_figure_and_not_an_older_symptoms(page, monkeypatch):
    older = {"kind": "random", "loss": 0.21, "text": "loses 21% of packets"}
    reading = {"state": "lossy", "loss": 0.037, "loss_interval": [0.02, 0.06], "symptom": older}
    answer = {"status": "failed", "probes": 9, "elapsed_ms": 1, "links": [SLOW.to_json() | reading]}
    monkeypatch.setitem(ANSWERS, "measure", answer)
    page.click("#measure")
    page.wait("#result li", "lossy, 3.7%")
    page.wait("#result li", "Measured: 3.7% loss (95% interval 2% to 6%)")
    assert "21%" not in page.texts("#result")[0]


@pytest.mark.parametrize(
    ("direction", "words"),
    [
        ("src_to_dst", f"Only from 17 to {NAME}"),
        ("both", "In both directions"),
        ("unknown", "The direction is not known"),
    ],
)
def test_a_lossy_links_direction_is_put_in_words(page, monkeypatch, direction, words):
    ends = {"src": LOSSY.dst._asdict(), "dst": LOSSY.src._asdict()}
    state = ends | {"dst_name": NAME, "state": "lossy", "symptom": SYMPTOM, "direction": direction}
    event = {"type": "link_lossy", "link": ends, "direction": direction}
    monkeypatch.setitem(ANSWERS, "links", {"links": [state]})
    monkeypatch.setitem(ANSWERS, "events", {"events": numbered([event])})
    page.driver.refresh()
    page.click("#notices [data-link]")
    for panel in ("#notices", "#details", "#timeline"):
        page.wait(panel, words)


def test_a_restarts_connections_take_one_row_and_the_timeline_has_a_filter(page, monkeypatch):
    failure = {"type": "link_failed", "link": FAILED.to_json(), "reason": "probes stop at it"}
    connections = [{"type": "switch_connected", "dpid": 1 + n % 80} for n in range(240)]
    monkeypatch.setitem(ANSWERS, "events", {"events": numbered([failure, *EVENTS, *connections])})
    page.driver.refresh()
    page.wait("[data-type=switch_connected]", "Switch connected \u00d7 240")
    assert len(page.texts("#timeline .event")) == 6
    page.click("[data-type=switch_connected] [data-more]")
    assert len(page.texts("[data-type=switch_connected] [data-switch]")) == 200

    def filtered(choice):
        Select(page.element("#timeline-filter")).select_by_value(choice)
        return page.each("#timeline .event", "it.dataset.type")

    page.click(f'#notices [data-link="{FAILED}"]')
    assert filtered("faults") == ["link_slow", "link_lossy", "link_failed"]
    assert filtered("selected") == ["link_failed"]
    assert filtered("switches") == ["switch_connected"]


def test_on_a_phone_a_refusal_comes_into_view(page):
    page.resize(390, 500)
    page.each("#verify", "[scrollTo(0, document.body.scrollHeight), it.click()]")
    page.wait("#result", "not done")
    assert page.is_on_screen("#result")


def test_a_change_of_direction_shows_at_the_next_poll_even_with_no_event(page, monkeypatch):
    page.driver.execute_script("performance.now = () => 0")  # so no routine refresh falls due
    one_way = link_state(FAILED) | {"direction": "src_to_dst"}
    monkeypatch.setitem(ANSWERS, "links", {"links": [one_way]})
    monkeypatch.setitem(ANSWERS, "status", ANSWERS["status"] | {"links_revision": 2})
    page.wait("#notices", "failed, one way")
