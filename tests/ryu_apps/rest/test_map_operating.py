"""An operator's work on the map, in Chromium, against the real controller on mock switches."""

import re
import time
from dataclasses import replace
from datetime import datetime

import pytest
from selenium.webdriver import ActionChains, Keys

from diag_core.link_faults import RandomLoss
from diag_core.topology import Switch
from mininet_topos.mock import MockNetwork
from mininet_topos.networks import grid
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rest.browser import chromium
from tests.ryu_apps.rig import Controller

GRID = replace(grid(5, 5), switches=tuple(Switch(n, f"core-{n}") for n in range(1, 26)))
LINK, OTHER = GRID.links[20], GRID.links[30]
NOTE = "<b>new optics</b>"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with (
        chromium(tmp_path_factory.mktemp("profile")) as page,
        Controller(tmp_path_factory.mktemp("c"), topology=GRID, monitor_interval=0.2) as controller,
        MockNetwork(GRID) as mocks,
    ):
        controller.attach(mocks)
        yield page, controller, mocks


@pytest.fixture
def controller(running):
    return running[1]


@pytest.fixture
def mocks(running):
    return running[2]


@pytest.fixture
def page(running):
    page, controller, mocks = running
    page.resize(1280, 860)
    page.open(controller.url)
    page.wait("#headline", "Healthy")
    page.wait("#map .link")
    yield page
    assert page.each("main b", "it.outerHTML") == []
    page.driver.get("about:blank")
    assert page.faults() == []
    mocks.heal_all()


def path(link):
    return f"/diag/links/{link.src.dpid}/{link.src.port}"


def find(page, text):
    page.element("#filter").send_keys(Keys.CONTROL, "a")
    page.element("#filter").send_keys(text, Keys.ENTER)


def press_again(page, selector):
    """Wait until a press is no longer taken for half of a double click."""
    time.sleep(0.75)
    page.click(selector)


def test_the_details_follow_a_links_outages_and_availability(page, controller, mocks):
    link = GRID.links[3]
    find(page, str(link))
    page.wait("#details dl", "Outages\n0\nDowntime\n0 s\nAvailability\n100% over")
    mocks.cut.add(link)
    page.wait("#details dl", "Outages\n1")
    page.wait("#details li", "Since")
    mocks.heal(link)
    page.wait("#details li", " to ")
    down = controller.get(path(link))["downtime_s"]
    [shown] = re.findall(r"Downtime\n([\d.]+) s\nAvailability\n\d\d?\b", page.texts("dl")[0])
    assert float(shown) == pytest.approx(down, abs=0.051)


def test_a_cut_that_becomes_two_way_shows_at_once(page, mocks):
    link = GRID.links[35]
    mocks.impair(link.arcs[1], RandomLoss(1))
    page.wait("#notices .tag", "failed, one way")
    page.stop_polling()
    mocks.cut.add(link)
    page.wait("#notices .tag", "failed, both ways")
    page.wait(f'#map use[data-link="{link}"][href="#mark-both"]')
    page.wait("#timeline .failed[data-type=link_failure_widened]", "In both directions")


def test_maintenance_takes_a_duration_and_a_note_and_a_double_click_acts_once(page, controller):
    seen = controller.last_event()
    find(page, str(LINK))
    page.element("#maintenance-for").send_keys("soon", Keys.ENTER)
    page.wait("#maintenance-error", "not a duration")
    page.element("#maintenance-for").clear()
    page.element("#maintenance-for").send_keys("1h30m")
    page.element("#maintenance-note").send_keys(NOTE)

    for label in ("End maintenance", "Start maintenance"):
        time.sleep(0.75)
        clicks = ActionChains(page.driver, duration=0).click(page.element("#maintenance"))
        clicks.pause(0.35).click().perform()
        page.wait("#maintenance", label)
    [started] = controller.events("maintenance_started", seen)
    assert started["note"] == NOTE
    assert started["until"] == pytest.approx(started["time"] + 5400, abs=1)
    assert len(controller.events("maintenance_ended", seen)) == 1
    page.wait("[data-type=maintenance_started]", NOTE)


def test_a_switchs_maintenance_is_scheduled_and_cancelled(page, controller):
    at = int(time.time() // 60 * 60 + 86400)
    find(page, "core-7")
    page.each("#maintenance-at", f"it.value = '{datetime.fromtimestamp(at):%Y-%m-%dT%H:%M}'")
    page.click("#maintenance")
    page.wait("#planned li", "core-7\nscheduled")
    assert len(page.texts("#planned li")) == 1
    assert controller.get("/diag/links/7/1")["maintenance_scheduled"] == [{"at": at, "dpid": 7}]
    press_again(page, "#maintenance-scheduled button")
    page.wait_gone("#planned li")


def test_links_under_maintenance_do_not_hide_a_real_failure(page, controller, mocks):
    excused = GRID.links[:10]
    for link in excused:
        controller.put(f"{path(link)}/maintenance", {})
    mocks.cut.update([*excused[::4], OTHER])
    page.wait("#headline", "1 link failed")
    assert page.each("#notices [data-link]", "it.dataset.link") == [str(OTHER)]
    assert page.texts("#planned [data-more]") == ["and 4 more"]
    page.click("#planned [data-more]")
    assert set(page.each("#planned [data-link]", "it.dataset.link")) == set(map(str, excused))
    page.click("#show-list")
    assert page.each("#list [data-link]", "it.dataset.link")[0] == str(OTHER)
    mocks.heal_all()
    for link in excused:
        controller.delete(f"{path(link)}/maintenance")


def test_a_search_finds_the_switch_of_that_name_and_brings_it_into_view(page):
    def is_in_view():
        box = "it.getBoundingClientRect().toJSON()"
        area, switch = page.each("#map, #map .selected .body", box)
        return all(area[side] < switch[side] for side in ("left", "top")) and all(
            area[side] > switch[side] for side in ("right", "bottom")
        )

    page.element("#filter").send_keys("core-2")
    assert page.texts("#found li") == ["core-2"]
    page.press(Keys.BACKSPACE, Keys.HOME, Keys.DELETE, Keys.END, "2")  # "ore-2" is no whole name
    assert page.texts("#found li") == ["core-2", *(f"core-{n}" for n in range(20, 26))]

    page.element("#map").send_keys("+" * 6)
    find(page, "CORE-1")
    page.wait("#details h2", "Switch core-1\n")
    wait_for(is_in_view, "core-1 to come into view")

    page.click("#show-list")
    page.wait("#list caption", "2 links")
    find(page, "core-25")
    page.click("#list [data-link]")
    page.click('#details [data-switch="25"]')
    page.click("#show-map")
    wait_for(is_in_view, "core-25 to come into view")


def test_replay_shows_the_search_just_run_until_a_link_fails(page, mocks):
    def replayed():
        page.click("#replay-open")
        page.element("#replay-step").send_keys(Keys.END)
        page.wait("#replay-caption", "Verdict")
        shown = page.texts("#replay-title")[0].partition(" at ")[0], page.texts("#replay strong")[0]
        page.click("#replay-close")
        return shown[0], shown[1].rpartition(" ")[2]

    mocks.cut.add(GRID.links[12])
    page.wait("#headline", "1 link failed")
    mocks.heal_all()
    page.wait("#headline", "Healthy")
    page.click("#localize")
    page.wait("#result .tag", "healthy")
    assert replayed() == ("Localize", "healthy")
    mocks.cut.add(GRID.links[14])
    page.wait("#headline", "1 link failed")
    assert replayed() == ("The monitor's search", "failed")


def test_a_measurement_shows_its_progress_and_can_be_cancelled(page, controller):
    page.click("#measure")
    counted = r"\d% · [1-9][\d,]* probes sent"
    wait_for(lambda: re.search(counted, "".join(page.texts("#progress"))), "some progress")
    page.click("#measure-cancel")
    page.wait("#result .tag", "cancelled")
    assert page.texts("#progress") == []
    assert "measure" not in [job["kind"] for job in controller.status()["running"]]


def test_six_windows_of_one_browser_stay_live(page, controller, mocks):
    driver, first = page.driver, page.driver.current_window_handle
    for _ in range(5):
        driver.switch_to.new_window("window")
        page.open(controller.url)
        page.wait("#headline", "Healthy")
    others = [each for each in driver.window_handles if each != first]
    for window in driver.window_handles:
        driver.switch_to.window(window)
        assert not driver.execute_script("return document.hidden")
        page.stop_polling()
    time.sleep(3.5)  # for the last poll, after which only the shared stream brings news
    mocks.cut.add(GRID.links[25])
    for window in others:  # the stream passes from window to window as they close
        driver.switch_to.window(window)
        page.wait("#headline", "1 link failed")
        driver.close()
    driver.switch_to.window(first)
    mocks.heal_all()
    page.wait("#headline", "Healthy")


def test_on_a_phone_the_found_switch_and_an_error_come_into_view(page):
    page.resize(390, 640)
    find(page, "core-13")
    assert page.is_on_screen("#map")
    page.element("#maintenance-for").send_keys("99w", Keys.ENTER)
    page.wait("#maintenance-error", "a year")
    assert page.is_on_screen("#maintenance-error")
