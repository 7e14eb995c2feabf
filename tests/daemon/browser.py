"""The live page in headless Chromium, as a visitor sees and works it."""

import os
from contextlib import suppress

from selenium import webdriver
from selenium.common import StaleElementReferenceException, TimeoutException
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from tests.support.brokers import PATIENCE, program

GRAPH = "const cy = document.getElementById('mesh')._cyreg.cy;"


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    quiet = "background-networking", "component-update", "sync", "quic", "gpu", "dev-shm-usage"
    for flag in ("headless", "no-first-run", *(f"disable-{q}" for q in quiet)):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, port, width=1400, height=800):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 800}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.get(f"http://127.0.0.1:{port}/")
        self.until(lambda: self.drawn("node"))

    def until(self, condition):
        """The page may replace an element between its being found and its being read."""
        wait = WebDriverWait(self.driver, PATIENCE, 0.05, [StaleElementReferenceException])
        return wait.until(lambda _: condition())

    def run(self, script, *arguments):
        return self.driver.execute_script(GRAPH + script, *arguments)

    def element(self, name):
        return self.driver.find_element("id", name)

    def text(self, name):
        return " ".join(self.element(name).text.split())

    def shows(self, name, text):
        with suppress(TimeoutException):
            return self.until(lambda: text in self.text(name))
        raise AssertionError(f"{name} shows {self.text(name)!r}")

    def drawn(self, selector):
        return sorted(self.run("return cy.$(arguments[0]).map(e => e.data('key'))", selector))

    def _by_node(self, value):
        pairs = self.run(f"return cy.nodes().map(n => [n.data('key'), {value}])")
        return {name: complex(at["x"], at["y"]) for name, at in pairs}

    def spots(self):
        """By node, its place in the layout, as x + yj with y downwards."""
        return self._by_node("n.scratch('spot')")

    def pixels(self):
        """The same on the screen, from the middle of the drawing."""
        middle = complex(*self.run("return [cy.width() / 2, cy.height() / 2]"))
        return {name: at - middle for name, at in self._by_node("n.renderedPosition()").items()}

    def click(self, name):
        """With the mouse, on the canvas."""
        x, y = self.run(
            "const e = cy.elements().filter(e => e.data('key') === arguments[0])[0];"
            "const p = e.isNode() ? e.renderedPosition() : e.renderedMidpoint();"
            "return [p.x - cy.width() / 2, p.y - cy.height() / 2];",
            name,
        )
        mouse = webdriver.ActionChains(self.driver, duration=0)
        mouse.move_to_element_with_offset(self.element("mesh"), x, y).click().perform()

    def press(self, words):
        """This clicks on the first button in view that has these words."""
        script = (
            "return [...document.querySelectorAll('button')]"
            ".find(b => b.checkVisibility() && b.textContent.includes(arguments[0]))"
        )

        def pressed():
            with suppress(StaleElementReferenceException):
                button = self.driver.execute_script(script, words)
                return button and (button.click() or True)

        self.until(pressed)

    def select(self, name, words):
        Select(self.element(name)).select_by_visible_text(words)

    def level(self):
        return self.element("verdict").get_attribute("class")

    def box(self, name):
        return self.run("return arguments[0].getBoundingClientRect()", self.element(name))

    def wheel(self, amount):
        origin = ScrollOrigin.from_element(self.element("mesh"))
        webdriver.ActionChains(self.driver).scroll_from_origin(origin, 0, amount).perform()

    def search(self, text):
        self.element("find").send_keys(text + webdriver.Keys.ENTER)

    def errors(self):
        """Those of scripts. A request that fails is the page's to deal with."""
        log = self.driver.get_log("browser")
        return [e for e in log if e["level"] == "SEVERE" and e["source"] != "network"]
