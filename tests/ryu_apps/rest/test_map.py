"""The live map in headless Chromium, against the real controller on Open vSwitch."""

import re
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler

import pytest
from selenium.webdriver import ActionChains, Keys

from diag_core.topology import Link, Port, Switch, Topology
from mininet_topos.networks import grid, line, paper, parallel
from mininet_topos.testbed import Testbed, wait_for
from tests.ryu_apps.rest.browser import chromium, serving

pytestmark = pytest.mark.ovs

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=x>'
LIVE = "body[data-connection=live]"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture
def page(browser):
    browser.resize(1280, 780)
    yield browser
    browser.driver.get("about:blank")
    assert browser.faults() == []


def start(bed, page, domain=None, **settings):
    controller = bed.start_controller(domain, **settings)
    controller.wait_ready()
    page.open(controller.url)
    page.wait(f"{LIVE} #map .link")
    return controller


def drawn(link, state=""):
    return f'#map g{state}[data-link="{link}"]'


def mark(link, kind):
    return f'#map use[data-link="{link}"][href="#mark-{kind}"]'


def look(page, link):
    """A link's strongest colour, and whether it is dashed."""
    expression = "[getComputedStyle(it).stroke, getComputedStyle(it).strokeDasharray]"
    ((stroke, dashes),) = page.each(f"{drawn(link)} .line", expression)
    levels = dict(zip(("red", "green", "blue"), map(int, re.findall(r"\d+", stroke)), strict=True))
    vivid = max(levels.values()) - min(levels.values()) > 60
    return max(levels, key=levels.get) if vivid else "grey", dashes != "none"


def test_a_link_turns_red_after_a_cut_and_recovers_after_the_repair(page):
    with Testbed(paper()) as bed:
        start(bed, page)
        link = bed.topology.links[4]
        page.wait("#headline", "Healthy")
        page.wait(drawn(link, ".healthy"))
        assert look(page, link) == ("green", False)

        bed.cut(link)
        page.wait(mark(link, "both"))
        assert look(page, link) == ("red", True)
        assert page.each("#map .link.failed", "it.dataset.link") == [str(link)]
        page.wait("#headline", "1 link failed")
        page.wait("#timeline [data-type=link_failed]", "s3:2 – s4:1")

        bed.heal(link)
        page.wait(drawn(link, ".healthy"))
        assert look(page, link) == ("green", False)
        page.wait("#timeline [data-type=link_recovered]", "s3:2 – s4:1")


def test_the_arrow_of_a_one_way_cut_points_the_way_that_is_lost(page):
    with Testbed(parallel()) as bed:
        start(bed, page)
        for arc in (bed.topology.links[0].arcs[0], bed.topology.links[1].arcs[1]):
            bed.cut(arc)
            page.wait(mark(arc.link, "src_to_dst"))
            page.wait("#notices", f"s{arc.src} → s{arc.dst}")
            ((dx, dy),) = page.each(mark(arc.link, "src_to_dst"), "[it.getCTM().a, it.getCTM().b]")
            (src,), (dst,) = (
                page.each(f'#map [data-switch="{end.dpid}"]', "[it.getCTM().e, it.getCTM().f]")
                for end in arc
            )
            turn = complex(dx, dy) / (complex(*dst) - complex(*src))
            assert turn / abs(turn) == pytest.approx(1, abs=0.01)
        assert len(set(page.each("#map .line", "it.getAttribute('d')"))) == len(bed.topology.links)


def test_the_domain_unobserved_links_and_suspect_switches_show(page):
    with Testbed(line(4)) as bed:
        bed.start_controller([3, 4]).wait_ready()
        start(bed, page, [1, 2])
        assert page.each("#map .owned", "it.dataset.switch") == ["1", "2"]
        page.wait("#headline", "Healthy")  # only then are the other controller's rules trusted
        first, middle, last = bed.topology.links
        bed.cut(middle)
        page.wait(drawn(middle, ".failed"))
        page.wait(drawn(last, ".unknown"))
        assert look(page, last) == ("grey", True)
        bed.cut(first)
        page.wait('#map .suspect[data-switch="1"]')
        page.wait("#notices", "suspect switch")


def test_names_stay_text_and_dpids_keep_every_digit(page):
    # The last two round to the same double; 16 decimal digits read as hex in a path.
    dpids = [10**15 + 1, 2**64 - 2, 2**64 - 1]
    cables = [(Port(dpid, 1), Port(dpids[n - 1], 2)) for n, dpid in enumerate(dpids)]
    switches = [Switch(dpids[0], "<script>"), Switch(dpids[1], SCRIPT), Switch(dpids[2], IMAGE)]
    with Testbed(Topology.build(cables, switches)) as bed:
        controller = start(bed, page)
        assert page.each("#map .owned", "it.dataset.switch") == [*map(str, dpids)]
        page.wait("#map .labels text", "<script>")
        bed.cut(bed.topology.links[2])
        for panel in ("#notices", "#timeline"):
            page.wait(panel, f"{SCRIPT}:2 – {IMAGE}:1")

        page.click("#show-list")
        for link in (bed.topology.links[0], bed.topology.links[2]):
            page.click(f'#list [data-link="{link}"]')
            page.wait("#details", str(link))
            page.click("#maintenance")
            page.wait("#maintenance", "End maintenance")
        links = controller.get("/diag/links")["links"]
        assert [link["maintenance"] for link in links] == [True, False, True]
        page.wait("#headline", "Healthy, apart from maintenance")
        page.click("#show-map")
        page.wait(mark(bed.topology.links[2], "maintenance"))
        page.click("#maintenance")
        page.wait_gone(mark(bed.topology.links[2], "maintenance"))
        assert page.each("main script, main img", "it.outerHTML") == []


def test_it_asks_for_the_token_and_keeps_it_for_the_tab(page):
    with Testbed(paper()) as bed:
        controller = bed.start_controller(token="open sesame")
        controller.token = "open sesame"
        controller.wait_ready()
        page.open(controller.url)
        page.wait("#login", "needs a token")
        page.press("wrong", Keys.ENTER)
        page.wait("#login", "refused that token")
        assert page.texts("#map .link") == []
        page.press("open sesame", Keys.ENTER)
        page.wait("#headline", "Healthy")

        page.driver.refresh()
        page.wait("#headline", "Healthy")
        assert page.texts("#login") == []
        assert page.driver.execute_script("return [localStorage.length, document.cookie]") == [
            0,
            "",
        ]
        page.click("#verify")
        page.wait("#result .tag", "healthy")

        page.stop_polling()
        bed.cut(bed.topology.links[0])
        page.wait("#headline", "1 link failed")
        bed.heal_all()
        page.wait("#headline", "Healthy")


def test_it_works_behind_a_proxy_that_adds_a_prefix_and_will_not_stream(page):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/noc/") or self.path.endswith("/stream"):
                return self.send_error(502)
            with closing(HTTPConnection("127.0.0.1", controller.rest_port)) as upstream:
                upstream.request("GET", self.path.removeprefix("/noc"))
                answer = upstream.getresponse()
                self.send_response(answer.status)
                self.send_header("Content-Type", answer.headers["Content-Type"])
                self.end_headers()
                self.wfile.write(answer.read())

    with Testbed(line(2)) as bed, serving(Proxy) as url:
        controller = bed.start_controller()
        controller.wait_ready()
        page.open(f"{url}/noc")
        page.wait("#headline", "Healthy")
        bed.cut(bed.topology.links[0])
        page.wait(drawn(bed.topology.links[0], ".failed"))
        assert look(page, bed.topology.links[0]) == ("red", True)


def test_the_buttons_and_the_replay(page):
    with Testbed(paper()) as bed:
        controller = start(bed, page, monitor_interval=0)
        page.wait("#notices", "monitor is off")
        page.click("#replay-open")
        page.wait("#result", "no search yet")
        page.click("#verify")
        page.wait("#result .tag", "healthy")

        link = bed.topology.links[6]
        bed.cut(link, loss=0.3)
        page.click("#measure")
        page.wait(f'#result li:has([data-link="{link}"])', "lossy")
        page.wait(mark(link, "lossy"))
        bed.cut(link)
        page.click("#localize")
        page.wait(f'#result li:has([data-link="{link}"])', "failed, both ways")
        page.wait(drawn(link, ".failed"))

        steps = controller.post("/diag/localize", {"strategy": "binary", "steps": True})["steps"]
        bed.heal(link)
        controller.post("/diag/localize")
        page.click("#replay-open")
        doubted = []
        for number, step in enumerate(steps, 1):
            page.wait("#replay-caption", f"Step {number} of {len(steps)}")
            returned = [probe["returned"] for probe in step["probes"] if "ring" in probe]
            assert page.each(".ring .probe", "it.matches('.returned')") == returned
            doubted.append(page.each("#map .doubted", "it.dataset.link"))
            assert str(link) in doubted[-1]
            page.click("#replay-next")
        assert (len(doubted[0]), len(doubted[-1])) == (9, 1)
        assert len(page.texts(".ring .stop")) == 11
        page.wait("#replay-caption", "Verdict")
        page.wait(drawn(link, ".failed"))
        page.wait("#stage-note", "not the live state")

        page.click("#replay-play")
        page.wait("#replay-caption", "Step")
        page.click("#replay-close")
        page.wait(drawn(link, ".unknown"))  # it was lossy, so a few probes do not clear it
        page.click("#measure")
        page.wait(drawn(link, ".healthy"))


def test_a_stalled_or_dead_controller_never_looks_healthy(page):
    with Testbed(line(2)) as bed:
        controller = start(bed, page)
        page.resize(390, 400)  # a phone, on which the page scrolls
        for stop, resume in (
            (controller.stall, controller.resume),
            (controller.kill, controller.start),
        ):
            page.wait("#headline", "Healthy")
            page.driver.execute_script("scrollTo(0, document.body.scrollHeight)")
            stop()
            page.wait("#outage", "may be wrong now")
            assert page.is_on_screen("#outage")
            assert look(page, bed.topology.links[0])[0] == "grey"
            assert page.texts("#headline") == ["Controller unreachable"]
            assert all(page.each("#actions button", "it.disabled"))
            resume()
            page.wait_gone("#outage")


def test_no_topology_then_a_small_one_then_one_too_large_to_draw(page):
    with Testbed(line(2)) as bed:
        controller = bed.start_controller([], topology=None)
        page.open(controller.url)
        page.wait("#empty", "No topology yet")
        assert page.texts("#headline") == ["Inconclusive"]

        controller.put("/diag/topology", line(2).to_json())
        page.wait(drawn(bed.topology.links[0], ".unknown"))
        renamed = replace(line(2), switches=(Switch(1, "Lisbon"), Switch(2)))
        controller.put("/diag/topology", renamed.to_json())
        page.wait("#map .labels text", "Lisbon")

        controller.put("/diag/topology", grid(40, 40).to_json())
        page.wait("#list caption", "The first 200 of 3,120 links")
        page.wait("#stage-note", "too large to draw")
        page.element("#filter").send_keys("1600:")
        page.wait("#list caption", "2 links")


def test_miswiring_shows(page):
    with Testbed(line(3)) as bed:
        start(bed, page)
        moved = bed.move(Port(3, 1), Port(3, 7))
        assert moved == Link(Port(2, 2), Port(3, 7))
        page.wait("#notices", "found s2:2 – s3:7; the topology has s2:2 – s3:1")


def test_the_keyboard_the_pointer_and_the_dark_scheme(page):
    def place():
        return complex(*page.each("#map .switch", "[it.getCTM().e, it.getCTM().f]")[0])

    with Testbed(paper()) as bed:
        start(bed, page)
        link = bed.topology.links[2]
        bed.cut(link)
        page.wait(drawn(link, ".failed"))
        home, drawing = place(), page.element("#map")
        for move in (
            lambda: drawing.send_keys("+"),
            lambda: drawing.send_keys(Keys.ARROW_LEFT),
            lambda: ActionChains(page.driver).drag_and_drop_by_offset(drawing, 80, 0).perform(),
        ):
            move()
            wait_for(lambda: abs(place() - home) > 20, "the map to move")
            drawing.send_keys("0")
            wait_for(lambda: abs(place() - home) < 1, "the map to fit")

        page.press(Keys.TAB, Keys.ENTER)
        page.wait("#details", str(link))
        page.press(Keys.ESCAPE)
        page.wait_gone("#details dl")

        backgrounds = set()
        for scheme in ("dark", "light"):
            features = [{"name": "prefers-color-scheme", "value": scheme}]
            page.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
            backgrounds.update(page.each("body", "getComputedStyle(it).backgroundColor"))
            assert look(page, link) == ("red", True)
        assert len(backgrounds) == 2
