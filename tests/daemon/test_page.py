"""The live page, in headless Chromium."""

import asyncio
import json
import random
import shlex
import sqlite3
import time
from cmath import rect
from contextlib import closing
from dataclasses import replace
from threading import Thread
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from benchmarks.meshes import generated
from controller.control.events import View
from controller.daemon.answers.desk import Desk
from controller.daemon.config import Address
from controller.daemon.metrics import Metrics
from controller.daemon.web.server import serving
from controller.demo.broker import free_port
from controller.history import schema
from controller.network.graph import Graph
from controller.protocol.health import Finding, Health
from controller.protocol.load import Load
from controller.protocol.reports import UplinkReport
from controller.protocol.standing import Absence, Label
from controller.protocol.status import Status
from controller.protocol.topics import Topics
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


def finding(severity, kind, *nodes):
    return Finding(severity, kind, list(nodes), [], f"<b>{kind}</b>", "Mend it.", time.time())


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
def site(tmp_path):
    """The real server, in a thread, with a controller whose view the test sets."""
    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    site, loop = SimpleNamespace(port=free_port()), runner.get_loop()

    def show(document, findings=(), down=(), **said):
        graph = Graph(network(document) if isinstance(document, dict) else document)
        routing = Routing(draft(graph, frozenset(), 1, None)).fail(graph.named(down))
        figures = {"peak": routing.peak, "bound": routing.bound, "down": sorted(down)}
        status = Status(state="online", **figures | {"demand": graph.network.demand_source} | said)
        site.view = View(
            *("x", "leader", None, None, 1, status, routing, {}, {}),
            nodes={node.id: node for node in graph.network.nodes},
            links={link.id: link for link in graph.network.links},
            health=Health(controller="x", findings=list(findings)),
        )

    site.show, desk = show, Desk(Topics(), lambda: site.view)
    server = serving(Address("127.0.0.1", site.port), lambda: site.view, Metrics(), desk, tmp_path)
    loop.run_until_complete(server.__aenter__())
    (thread := Thread(target=loop.run_forever)).start()
    yield site
    for ending in server.__aexit__(None, None, None), desk.close():
        asyncio.run_coroutine_threadsafe(ending, loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    runner.close()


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
            page.press("Show the paths from here")
            assert page.shows("paths", f"66.7% Café Müller → {MARKUP} roof → Town hall 33.3% Café")
            shares = page.run("return cy.$('.taken').map(e => [e.data('key'), e.data('note')])")
            assert dict(shares).items() >= {f"{MARKUP}!": "66.7%", "c-g": "33.3%"}.items()
            page.click(f"{MARKUP}!")
            assert page.shows("subject", f"Link Café Müller ↔ {MARKUP} roof")
            assert page.shows("what-if", "from 0.13 to 0.40")

            await mesh.send(f"node/{quote(MARKUP, safe='')}/status", "offline")
            assert (await mesh.until())["epoch"] == epoch + 1
            assert page.shows("events", f"{MARKUP} roof: missing")
            assert page.shows("facts", f"Down {MARKUP} roof is offline")
            assert page.shows("broken", f"{MARKUP} roof is missing: it is offline")
            assert (page.text("missing"), page.drawn("node.missing")) == ("1", [MARKUP])
            assert not page.element("what-if").is_displayed()

            page.click("a-c")
            assert page.shows("what-if", "Cut off from every gateway: Café Müller.")
            page.press("Outages")
            assert page.shows("outages", "No history is kept, because the controller has no state")
            assert (page.driver.title, page.driver.find_elements("tag name", "img")) == ("wr3", [])
            daemon.stop()
            assert page.shows("verdict", "No answer") and page.level() == "critical"


async def test_a_new_name_shows_without_a_new_plan(mosquitto, mesh, tmp_path, page):
    port = free_port()
    await mesh.send("topology", TOWN, retain=True)
    with Daemon(tmp_path, mosquitto, "--http", port):
        await mesh.until(optimal=True)
        page.open(port)
        assert page.shows("verdict", "All well") and page.shows("lists", "Boathouse")
        renamed = [*TOWN["nodes"][:-1], node("leaf", "Marina", 0, 2)]
        await mesh.send("topology", TOWN | {"nodes": renamed})
        assert page.shows("lists", "The link from Marina to Town hall")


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
    site.show(TOWN, no_transit=["c"])
    assert page.shows("notes", "so routes go round them: School.")


def test_it_shows_each_uplink_and_calls_none_well_that_it_cannot_see(site, page):
    site.show(
        TOWN, optimal=True, uplinks={"c": UplinkReport(state="unchecked", down=20, load_down=3)}
    )
    page.open(site.port)
    assert page.shows("lines", "unchecked, 3 of 20 Mbit/s down")
    assert "School" in page.text("lines") and page.shows("verdict", "an uplink is unchecked")
    site.show(TOWN, [finding("warning", "uplink_dead", "c")])
    assert page.shows("verdict", "An uplink is dead")


def test_nothing_is_called_well_while_the_findings_lag_behind_the_status(site, page):
    site.show(TOWN, optimal=True)
    page.open(site.port)
    guess = [finding("note", "overload_guessed")]
    for findings, said in [
        ([], {"unreachable": ["leaf"]}),
        ([], {"undelivered": 1.0}),
        (guess, {"no_gateway": ["leaf"]}),
    ]:
        assert page.shows("verdict", "All well")
        site.show(TOWN, findings, optimal=True, **said)
        assert page.shows("verdict", "Needs attention")
        site.show(TOWN, optimal=True)


def test_it_fits_a_phone_with_the_answer_first(site, page):
    site.show(TOWN, [finding("critical", "no_gateway", "a", "c")] + [finding("note", "later")] * 4)
    page.open(site.port, 360, 740)
    assert page.box("broken")["bottom"] <= page.box("figures")["top"] < 500
    assert page.box("tabs")["bottom"] <= 740
    page.press("Bound")
    assert page.shows("hint", "Bound. The peak stays at or below this")
    page.press("Show 2 more")
    assert page.text("broken").count("later") == 4
    page.press("no_gateway")
    assert page.drawn(".chosen") == ["a", "c"] and page.box("mesh")["bottom"] < 740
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
    assert page.level() == "good"
    page.click("c-g")
    page.shows("facts", "Measured 1.02")
    page.shows("what-if", "cut off")


async def test_a_blackout_a_dead_node_and_orders_are_told_truly(mosquitto, mesh, tmp_path, page):
    async def order(verb, subject=None):
        await mesh.send("controller/order", {"id": verb, "verb": verb, "subject": subject})

    port, settings = free_port(), tmp_path / "wr3.toml"
    settings.write_text("forget = 0.5\nhold_down = 0.1")
    flags = "--http", port, "--config", settings, "--state-dir", tmp_path / "state"
    with Daemon(tmp_path, mosquitto, *flags, document=TOWN):
        await mesh.until(optimal=True)
        await mesh.send("node/leaf/status", "offline")
        await mesh.until(forgotten=["g-leaf"])
        page.open(port)
        assert page.shows("verdict", "A node is missing") and page.level() == "critical"
        assert (page.drawn("node.missing"), page.drawn("edge.down")) == (["leaf"], ["g-leaf"])
        assert "Boathouse: missing" in page.text("events") and ": up" not in page.text("events")
        page.press("Boathouse is missing")
        assert page.drawn(".chosen") == ["leaf"] and page.shows("drain", "wr3 retire leaf")
        page.press("Outages")
        assert page.shows("outages", "Boathouse has been down for ")
        page.press("To mend")
        assert page.shows("mend", "Mend Town hall ↔ Boathouse first. It failed once")
        assert page.shows("mend", "4 other nodes had service all the time")

        await order("retire", "leaf")
        await order("drain", "a-c")
        await order("pause")
        assert page.shows("verdict", "Paused") and page.shows("peak", "\N{EN DASH}")
        page.until(lambda: page.drawn(".drained, .missing, .down") == ["a-c"])
        assert "leaf" not in page.drawn("node")

        await order("resume")
        for name in "c-g", f"{MARKUP}-g":
            await mesh.link(name, "down")
        assert page.shows("verdict", "3 nodes have no gateway") and page.level() == "critical"
        assert page.text("cut-off") == "3" and page.drawn("node.lost") == [MARKUP, "a", "c"]
        page.press("Now")
        assert "back" not in page.text("events")


def test_a_node_that_the_topology_has_forgotten_stays_on_the_map(site, page):
    mill = Absence(time.time() - 7200, "it is silent", Label("Mill", 60.02, 10.02), ("a", "c"))
    site.show(TOWN, optimal=True, missing={"m": mill.since})
    site.view = site.view._replace(missing={"m": mill})
    page.open(site.port)
    assert page.drawn("node.missing") == ["m"] and len(page.drawn("edge.tie")) == 2
    assert page.level() == "warning", "the findings are late, but all is not well"
    page.click("m")
    assert page.shows("facts", "(2 h) it is silent It was next to Café Müller, School")

    gone = {"routing": None, "nodes": {}, "links": {}, "trouble": "no network is known yet"}
    health = Health(controller="x", findings=[finding("critical", "missing", "m")])
    site.view = site.view._replace(**gone, health=health)
    assert page.shows("verdict", "A node is missing")
    page.until(lambda: page.drawn("*") == ["m"])


def test_a_guess_is_called_a_guess_and_is_not_red(site, page):
    site.show({"links": links("a-b b-c c-a")}, optimal=True, peak=2.0, bound=3.0)
    page.open(site.port)
    assert page.shows("guess", "The loads are a guess: the demand is modelled.")
    assert (page.level(), page.text("peak")) == ("note", "~2.00")
    assert page.driver.find_elements("css selector", "#figures .bad") == []
    site.show(TOWN, [finding("warning", "overload")], peak=2.0)
    assert page.shows("verdict", "Overloaded") and not page.element("guess").is_displayed()

    whole = network(TOWN)
    for assumed, peak in ("g-leaf", "2.00"), (f"{MARKUP}-g", "~2.00"):
        rated = (replace(k, qualities=(1, 1)) if k.id == assumed else k for k in whole.links)
        site.show(replace(whole, links=tuple(rated)), peak=2.0)
        assert page.shows("guess", "loads are a guess: the rate of 1 link is assumed.")
        page.until(lambda peak=peak: page.text("peak") == peak)


def test_each_busy_place_is_listed_once_and_by_a_link_that_is_up(site, page):
    radio = [link(*pair, 10, channel=36) for pair in ("ab", "bc", "ac", "cd")]
    mesh = {"sharing": "channel", "links": radio, "demands": demands(("a", "d", 1), ("a", "c", 1))}
    site.show(mesh, down=["a-b"])
    page.open(site.port)
    assert page.text("lists") == "Busiest places, as planned Channel 36 around a ↔ c 0.30"


@pytest.mark.long
def test_a_city_fills_the_map_whatever_its_outskirts(site, page):
    dice, mesh = random.Random(1), generated(150, degree=3)
    spots = [rect(dice.lognormvariate(1, 1), dice.uniform(0, 6.3)) for _ in range(150)]
    mesh["nodes"] = [node(f"n{i}", None, at.real, at.imag) for i, at in enumerate(spots)]
    mesh["nodes"][0] |= {"latitude": 0, "longitude": 0}
    mesh["nodes"][1] |= {"latitude": 10, "longitude": 60}
    site.show(mesh)
    page.open(site.port)
    distances, half = sorted(map(abs, page.pixels().values())), page.box("mesh")["height"] / 2
    assert distances[112] > 0.4 * half and distances[-1] < 1.1 * half


@pytest.mark.long
def test_paths_a_drain_the_benefit_and_the_export_come_from_the_desk(site, page, tmp_path):
    site.show(TOWN, optimal=True)
    page.open(site.port)
    page.press("Paths")
    page.click("leaf")
    assert page.shows("paths", "100% Boathouse → Town hall") and page.drawn(".backward") == [
        "g-leaf"
    ]
    page.select("from", f"{MARKUP} roof")
    page.until(lambda: page.drawn(".taken") == [f"{MARKUP}-g"])
    assert shlex.split(page.text("paths").partition("terminal:")[2]) == ["wr3", "path", MARKUP, "g"]

    page.press("Benefit")
    assert page.shows("benefit", "Routing Peak Loss") and page.drawn(".taken") == []
    wish = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", wish)
    page.press("Download it")
    saved = tmp_path / "mesh.json"
    page.until(lambda: saved.exists() and saved.stat().st_size)
    assert network(json.loads(saved.read_text())).links == network(TOWN).links

    page.click("g-leaf")
    page.press("Can I take this link down?")
    assert page.shows("drain", "wr3 drain --force g-leaf") and "Boathouse" in page.text("drain")
    assert page.driver.find_elements("tag name", "img") == []


@pytest.mark.long
def test_the_first_advice_is_named_and_marked(site, page):
    site.show(TOWN | {"demands": demands((MARKUP, "g", 19))}, down=["a-c"])
    page.open(site.port)
    page.press("To build")
    assert page.shows("advice", f"Add another link between {MARKUP} roof and Town hall, 1.6 km")
    assert "Links that are down, and so left out: 1." in page.text("advice")
    assert page.drawn("node.chosen") == sorted([MARKUP, "g"])
    assert page.driver.find_elements("tag name", "img") == []


def test_a_link_has_charts_with_gaps_where_nobody_watched(site, page, tmp_path):
    site.show(TOWN)
    page.open(site.port)
    page.click(f"{MARKUP}!")
    assert page.shows("charts", "there is no history yet")
    hour = int(time.time()) // 3600 * 3600
    with closing(sqlite3.connect(tmp_path / schema.FILE)) as db, db:
        db.executescript(schema.TABLES)
        db.execute("INSERT INTO things VALUES (1, 1, ?, '', 0, NULL)", [f"{MARKUP}!"])
        for start, rate in (hour - 3600 * 200, 5), (hour - 7200, 20), (hour - 3600, 10):
            sample = "300, ?, 1, 300, 1, 1, ?, 12000, 100, 0, 0, 0, 0, 0"
            db.execute(f"INSERT INTO samples VALUES ({sample})", (start, rate * schema.KBIT))

    def rates():
        script = "import('./static/charts.js').then(m => arguments[0](m.plots[0]?.data[1]))"
        return page.driver.execute_async_script(script)

    page.select("span", "over a month")
    page.until(lambda: rates() == [5, 5, None, 20, 10, 10, None])
    page.select("span", "over a day")
    page.until(lambda: rates() == [20, 20, None, 10, 10, None])
    assert f"to {MARKUP} roof" in page.text("charts")
    assert "No agent has counted it" in page.text("charts")
