"""The live page, in headless Chromium."""

import os
from urllib.parse import quote

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from controller.demo.broker import free_port
from tests.support.brokers import Daemon, program, subscribed
from tests.support.networks import demands, link, links

MARKUP = '<img src=x onerror="document.title=1">"#]&amp;'
MESH = {
    "nodes": [{"id": "g", "gateway": True}],
    "links": [
        link("a", MARKUP, 20, id=f"{MARKUP}!"),
        link(MARKUP, "g", 20),
        *links("a-c c-g g-leaf"),
    ],
    "demands": demands(("a", "g", 4)),
}


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    quiet = "background-networking", "component-update", "sync", "quic", "gpu", "dev-shm-usage"
    for flag in (
        "headless",
        "no-first-run",
        "window-size=1400,860",
        *(f"disable-{q}" for q in quiet),
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


@pytest.fixture
def browser():
    with chromium() as driver:
        yield driver


def shows(browser, element, text):
    return WebDriverWait(browser, 30).until(
        lambda _: text in browser.find_element("id", element).text
    )


def drawn(browser, selector):
    script = (
        "return document.getElementById('mesh')._cyreg.cy.$(arguments[0]).map(e => e.data('name'))"
    )
    return browser.execute_script(script, selector)


def click(browser, name):
    """With the mouse, on the canvas."""
    x, y = browser.execute_script(
        "const cy = document.getElementById('mesh')._cyreg.cy;"
        "const e = cy.elements().filter(e => e.data('name') === arguments[0])[0];"
        "const p = e.isNode() ? e.renderedPosition() : e.renderedMidpoint();"
        "return [p.x - cy.width() / 2, p.y - cy.height() / 2];",
        name,
    )
    canvas = browser.find_element("id", "mesh")
    webdriver.ActionChains(browser).move_to_element_with_offset(canvas, x, y).click().perform()


async def test_the_page_is_live_previews_a_failure_and_keeps_names_as_text(
    mosquitto, tmp_path, browser
):
    port = free_port()
    async with subscribed(mosquitto) as mesh:
        with Daemon(tmp_path, mosquitto, "--http", port, document=MESH) as daemon:
            epoch = (await mesh.until(optimal=True))["epoch"]
            browser.get(f"http://127.0.0.1:{port}/")
            assert shows(browser, "verdict", "All well") and shows(browser, "bound", "0.40")
            assert drawn(browser, "edge.bare") == ["g-leaf"]

            click(browser, "a")
            assert shows(browser, "rows", f"100% {MARKUP}!")
            click(browser, f"{MARKUP}!")
            assert shows(browser, "subject", f"Link {MARKUP}!")
            browser.find_element("id", "what-if").click()
            assert shows(browser, "preview", "the peak is 0.40")
            assert drawn(browser, "edge.down") == [f"{MARKUP}!"]
            browser.find_element("id", "leave").click()
            assert shows(browser, "down", "0")

            await mesh.send(f"node/{quote(MARKUP, safe='')}/status", "offline")
            assert (await mesh.until())["epoch"] == epoch + 1
            assert shows(browser, "events", f"{MARKUP}! down") and shows(browser, "cut-off", "1")
            assert drawn(browser, "node.lost") == [MARKUP]
            assert shows(browser, "facts", f"Down: {MARKUP} is offline.")
            assert (browser.title, browser.find_elements("tag name", "img")) == ("wr3", [])
            assert [
                entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"
            ] == []
            daemon.stop()
            assert shows(browser, "verdict", "No answer")
