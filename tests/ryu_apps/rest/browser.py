"""Headless Chromium on the live map. It uses the programs on PATH and downloads nothing."""

import os
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from threading import Thread

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By

from mininet_topos.testbed import wait_for
from tests.deploy.tools import find

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,860",
]
PATIENCE = 40  # seconds


@contextmanager
def chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = find("chromium", "chromium-browser")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in [*FLAGS, f"--user-data-dir={profile}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(find("chromedriver"))) as driver:
        yield Page(driver)


@contextmanager
def serving(handler):
    """Run an HTTP server on loopback, and give its URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class Page:
    """Each reading is one script, since the page may redraw between two calls."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get(f"{url}/diag/")

    def stop_polling(self):
        """From now on, only the event stream makes the page ask the controller."""
        script = "const set = setTimeout; setTimeout = (act, ms) => ms < 2000 && set(act, ms)"
        self.driver.execute_script(script)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def each(self, selector, expression):
        """Evaluate an expression of `it` for each element."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(it => {expression})"
        return self.driver.execute_script(script, selector)

    def texts(self, selector):
        """The text of each matching element that is on show."""
        found = self.each(selector, "it.checkVisibility() ? it.innerText ?? it.textContent : null")
        return [text for text in found if text is not None]

    def is_on_screen(self, selector):
        ((box, height),) = self.each(selector, "[it.getBoundingClientRect().toJSON(), innerHeight]")
        return -1 < box["top"] < box["bottom"] < height + 1

    def wait(self, selector, text=""):
        """Wait until a matching element shows, with that text in it."""
        what = f"{text!r} in {selector}"
        wait_for(lambda: any(text in each for each in self.texts(selector)), what, PATIENCE)

    def wait_gone(self, selector):
        wait_for(lambda: not self.texts(selector), f"{selector} to go", PATIENCE)

    def element(self, selector):
        self.wait(selector)
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector):
        """The page may draw the element anew between finding it and clicking it."""

        def clicked():
            with suppress(StaleElementReferenceException):
                self.element(selector).click()
                return True

        wait_for(clicked, f"a click on {selector}", PATIENCE)

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def call(self, function, *arguments):
        """Run an async function in the page. Its first argument loads one of the map's modules."""
        load = "name => import(new URL(`map/${name}.js`, location))"
        return self.driver.execute_script(f"return ({function})({load}, ...arguments)", *arguments)

    def faults(self):
        """Script errors and security-policy violations since the last call."""
        entries = self.driver.get_log("browser")
        return [entry["message"] for entry in entries if entry["source"] != "network"]
