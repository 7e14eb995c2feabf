"""The live page, in headless Chromium."""

import asyncio
from threading import Thread
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from benchmarks.meshes import generated
from controller.control.events import View
from controller.daemon.config import Address
from controller.daemon.metrics import Metrics
from controller.daemon.web.server import serving
from controller.demo.broker import free_port
from controller.network.graph import Graph
from controller.protocol.load import Load
from controller.protocol.reports import NodeProblem, UplinkReport
from controller.protocol.status import Status
from controller.routing.draft import draft
from controller.routing.state import Routing
from tests.daemon.browser import Page, chromium
from tests.daemon.forked import Daemon
from tests.support.brokers import subscribed
from tests.support.networks import demands, link, links, network

MARKUP = '<img src=x onerror="document.title=1">"#]&amp;'


def node(name, label, north, east, **more):
    """`north` and `east` are in units of about 1.1 km."""
    position = {"latitude": 60 + north / 100, "longitude": 10 + east / 50}
    return {"id": name, "name": label, **position, **more}


TOWN = {
    "nodes": [
        node("g", "Town hall", 0, 0, gateway=True),
        node("a", "Café Müller", 2, 0),
        node(MARKUP, f"{MARKUP} roof", 1, -1),
        node("c", "School", 1, 1),
        node("leaf", "Boathouse", 0, 2),
    ],
    "links": [
        link("a", MARKUP, 20, id=f"{MARKUP}!", reverse_capacity=12, channel=36, loss=0.01),
        link(MARKUP, "g", 20),
        *links("a-c c-g g-leaf"),
    ],
    "demands": demands(("a", "g", 4), ("leaf", "g", 1)),
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture
def page(browser):
    yield (page := Page(browser))
    browser.execute_script("localStorage.clear()")
    browser.get("about:blank")
    assert page.errors() == []


@pytest.fixture
def site():
    """The real server, in a thread, with a controller whose view the test sets."""
    site, loop = SimpleNamespace(port=free_port()), asyncio.new_event_loop()

    def show(document, **status):
        routing = Routing(draft(Graph(network(document)), frozenset(), 1, None))
        nodes = {node.id: node for node in routing.graph.network.nodes}
        site.view = View(
            "x", "leader", None, None, 1, Status(state="online", **status), routing, {}, {}, nodes
        )

    site.show = show
    server = serving(Address("127.0.0.1", site.port), lambda: site.view, Metrics())
    loop.run_until_complete(server.__aenter__())
    (thread := Thread(target=loop.run_forever)).start()
    yield site
    asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


async def test_the_page_is_live_changes_nothing_and_keeps_names_as_text(mosquitto, tmp_path, page):
    port = free_port()
    async with subscribed(mosquitto) as mesh:
        with Daemon(tmp_path, mosquitto, "--http", port, document=TOWN) as daemon:
            epoch = (await mesh.until(optimal=True))["epoch"]
            page.open(port)
            assert page.shows("verdict", "All well") and page.shows("bound", "0.40")
            assert page.drawn("edge.bare") == ["g-leaf"]

            page.click("a")
            assert page.shows("what-if", "No other node is cut off")
            page.driver.find_element("tag name", "summary").click()
            assert page.shows("table", f"Town hall 66.7% by {MARKUP} roof 33.3% by School")
            page.click(f"{MARKUP}!")
            assert page.shows("subject", f"Link Café Müller ↔ {MARKUP} roof")
            assert page.shows("what-if", "from 0.13 to 0.40")

            await mesh.send(f"node/{quote(MARKUP, safe='')}/status", "offline")
            assert (await mesh.until())["epoch"] == epoch + 1
            assert page.shows("events", f"{MARKUP} roof ↔ Town hall down")
            assert page.shows("facts", f"Down {MARKUP} roof is offline")
            assert (page.text("cut-off"), page.drawn("node.lost")) == ("1", [MARKUP])
            assert not page.element("what-if").is_displayed()

            page.click("a-c")
            assert page.shows("what-if", "Cut off from every gateway: Café Müller.")
            assert (page.driver.title, page.driver.find_elements("tag name", "img")) == ("wr3", [])
            daemon.stop()
            assert page.shows("verdict", "No answer")


async def test_a_new_name_shows_without_a_new_plan(mosquitto, mesh, tmp_path, page):
    port = free_port()
    await mesh.send("topology", TOWN, retain=True)
    with Daemon(tmp_path, mosquitto, "--http", port):
        await mesh.until(optimal=True)
        page.open(port)
        assert page.shows("verdict", "All well") and page.shows("lists", "Boathouse")
        renamed = [*TOWN["nodes"][:-1], node("leaf", "Marina", 0, 2)]
        await mesh.send("topology", TOWN | {"nodes": renamed})
        assert page.shows("lists", "Town hall ↔ Marina")


def test_a_link_shows_its_figures_and_where_its_traffic_would_go(site, page):
    site.show(TOWN)
    page.open(site.port)
    page.click(f"{MARKUP}!")
    assert page.shows("facts", f"Rate 20 Mbit/s to {MARKUP} roof 12 Mbit/s to Café Müller")
    assert f"Loss 1% each way Channel 36 Load 4 Mbit/s to {MARKUP} roof 0 " in page.text("facts")
    assert page.shows("what-if", "Café Müller ↔ School +4 Mbit/s 0.40")
    assert "No node is cut off" in page.text("what-if")
    assert page.drawn("edge.gains") == ["a-c", "c-g"]
    assert page.drawn("edge.failing") == [f"{MARKUP}!"]
    assert (page.text("peak"), page.text("down")) == ("0.20", "0")

    page.click("g")
    assert page.shows("what-if", "Cut off from every gateway: Café Müller, ")
    assert "5 Mbit/s of traffic has no path" in page.text("what-if")
    assert page.drawn("node.lost") == sorted(["a", MARKUP, "c", "leaf"])
    page.element("leave").click()
    assert page.drawn(".lost, .failing, .gains") == []


def test_nodes_are_drawn_by_position_and_strays_do_not_spoil_the_map(site, page):
    strays = [
        {"id": "zero", "latitude": 0, "longitude": 0},
        node("far", "Cabin", -400, 0),
        node("twin", "School annex", 1, 1),
    ]
    more = links("leaf-zero g-far c-twin a-nowhere")
    site.show(TOWN | {"nodes": TOWN["nodes"] + strays, "links": TOWN["links"] + more})
    page.open(site.port)
    at = page.pixels()
    north, east = at["a"] - at["g"], at["leaf"] - at["g"]
    assert north.imag < -150 and north * 1j == pytest.approx(east, rel=0.01)
    assert page.drawn("node.adrift") == ["far", "nowhere", "zero"]
    assert 0 < (at["far"] - at["g"]).imag < 2 * abs(north)
    assert abs(at["twin"] - at["c"]) > 14
    for stray, neighbour in ("nowhere", "a"), ("zero", "leaf"):
        assert 14 < abs(at[stray] - at[neighbour]) < abs(north)
    page.click("far")
    assert page.shows("facts", "446 km from the middle")


def test_a_layout_without_positions_is_steady(site, page):
    mesh = generated(30)
    site.show(mesh)
    page.open(site.port)
    first = page.spots()
    assert min(abs(a - b) for x, a in first.items() for y, b in first.items() if x != y) > 14

    page.run("localStorage.clear()")
    site.show(mesh | {"links": mesh["links"][::-1]})
    page.open(site.port)
    assert page.spots() == first

    kept = [each for each in mesh["links"] if "n7" not in (each["source"], each["target"])]
    site.show(mesh | {"links": kept + links("a-n3")})
    page.until(lambda: "a" in page.spots())
    changed = page.spots()
    assert changed == {name: first.get(name, changed["a"]) for name in first.keys() ^ {"a", "n7"}}
    assert 14 < abs(changed["a"] - changed["n3"]) < 200
    page.open(site.port)
    assert page.spots() == changed
    page.element("rearrange").click()
    assert page.until(lambda: page.spots()["n3"] != first["n3"])


def test_search_goes_to_the_node_and_names_appear_where_there_is_room(site, page):
    mesh = generated(400, degree=3)
    mesh["nodes"] = [node(f"n{i}", f"Roof {i}", i // 20, i % 20) for i in range(400)]
    mesh["nodes"][57]["name"] = "Café Müller"
    site.show(mesh)
    page.open(site.port)
    assert page.drawn("node.named") == []
    page.search("cafe mul")
    assert page.shows("subject", "Node Café Müller")
    assert abs(page.pixels()["n57"]) < 1
    assert {"n57", "n56"} <= {*page.drawn("node.named")}
    page.search("n31")
    assert page.shows("subject", "Node Roof 31") and abs(page.pixels()["n31"]) < 1
    page.search("no such roof")
    assert page.shows("found", "Nothing has that name")

    def gap():
        at = page.pixels()
        return abs(at["n31"] - at["n32"])

    before = gap()
    page.wheel(-300)
    page.until(lambda: gap() > 1.01 * before and page.run("return cy.zoom()") == 1)
    page.element("fit").click()
    assert gap() < before


def test_the_status_is_put_in_words(site, page):
    site.show(TOWN)
    page.open(site.port)
    assert page.shows("notes", "the nodes wait for the controller")
    site.show(TOWN, mesh=1, unsteered=["c"], demand="measured")
    assert page.shows("notes", "reroute by themselves, by shortest paths")
    assert "is absent, stopped or silent: School." in page.text("notes")
    assert "the traffic that the nodes measure" in page.text("notes")
    site.show(TOWN, mesh=1, plan=2)
    assert page.shows("notes", "with routes that were planned for it")
    said = {"c": [NodeProblem(kind="sysctl", text="<b>forwarding</b> is off")]}
    site.show(TOWN, no_transit=["c"], node_problems=said)
    assert page.shows("problems", "at School: <b>forwarding</b> is off")
    assert "so routes go round them: School." in page.text("notes")


def test_it_shows_each_uplink_and_calls_none_well_that_it_cannot_see(site, page):
    site.show(
        TOWN, optimal=True, uplinks={"c": UplinkReport(state="unchecked", down=20, load_down=3)}
    )
    page.open(site.port)
    assert page.shows("lines", "unchecked, 3 of 20 Mbit/s down")
    assert "School" in page.text("lines") and page.shows("verdict", "an uplink is unchecked")
    site.show(TOWN, uplinks={"c": UplinkReport(state="dead", checked=True)})
    assert page.shows("verdict", "An uplink is dead")


def test_it_fits_a_phone(site, page):
    site.show(TOWN)
    page.open(site.port, 360, 740)
    assert all(abs(at.real) < 170 for at in page.pixels().values())
    page.search("roof")
    assert page.shows("banner", "from 0.20 to 0.40")
    assert page.run("return document.documentElement.scrollWidth") == 360
    assert page.run("return document.getElementById('banner').getBoundingClientRect().bottom") < 740


def test_a_link_that_tcp_fills_is_shown_as_measured_and_is_no_overload(site, page):
    site.show(TOWN, optimal=True, demand="measured", greedy=1)
    links, greedy = [("c-g", 1.02, 0.4), ("gone", 0.5, 0)], [("internet", "a", "g", 9.5)]
    site.view = site.view._replace(load=Load(controller="x", links=links, greedy=greedy))
    page.open(site.port)
    page.shows("lists", "as measured School ↔ Town hall 1.02, planned")
    page.shows("lists", "internet to Café Müller by Town hall 9.5 Mbit/s")
    assert page.element("verdict").get_attribute("class") != "bad"
    page.click("c-g")
    page.shows("facts", "Measured 1.02")
    page.shows("what-if", "cut off")
