"""Whole agents on modelled radios: relayed neighbours, queues that stand, and rates from a file."""

import json
from itertools import combinations

import pytest

from controller.agent.core import older
from controller.agent.core.events import Qdisc
from controller.protocol.status import Status
from tests.sim.hardware import ACCESS_POINT, CLIENT, numbers, station_reply
from tests.sim.mesh import Mesh

STRANGER = "02:ff:00:00:00:01"


def relaying_chain(names="abc", radio=None, **settings):
    """Every node answers every other, but has a station only for those next to it."""
    mesh = Mesh(["-".join(pair) for pair in combinations(names, 2)], **settings)
    for i, name in enumerate(names):
        mesh[name].hardware.radio = radio or {}
        hears(mesh[name], *names[max(i - 1, 0) : i], *names[i + 1 : i + 2])
    return mesh


def hears(node, *names):
    macs = (node.mesh[name].hardware.mac if name != STRANGER else name for name in names)
    node.hardware.stations = [station_reply(mac) for mac in macs]


def reported(node):
    payload = node.mesh.broker.retained[f"wr3/node/{node.name}/neighbors"]
    return {entry["node"]: entry for entry in json.loads(payload)["neighbors"]}


def problems(node, word):
    return [text for text in node.shown["problems"] if word in text]


def next_hops(node, target):
    gateways = {gateway for _, gateway, _ in node.kernel.route(target.ip)}
    return {other.name for other in node.mesh.nodes.values() if other.address in gateways}


def rate(node):
    return tuple(node.shown["neighbors"][0][key] for key in ("capacity", "capacity_source"))


def test_a_chain_that_802_11s_forwards_along_is_planned_as_a_chain():
    mesh = relaying_chain("abcd")
    mesh.add_controller()
    mesh.publish("demands", {"demands": [{"source": "a", "target": "d", "rate": 4}]}, retain=True)
    mesh.start(12)
    assert mesh.status["peak"] == pytest.approx(3 * 4 / 9.74, rel=0.01)
    assert (mesh.status["down"], next_hops(mesh["a"], mesh["d"])) == ([], {"b"})
    (text,) = problems(mesh["a"], "no station for c, d")
    assert "mesh_fwding" in text


def test_two_clients_of_one_access_point_are_no_neighbours():
    mesh = relaying_chain(radio={"mode": CLIENT})
    mesh["b"].hardware.radio = {"mode": ACCESS_POINT}
    mesh.start(8)
    assert (list(reported(mesh["a"])), next_hops(mesh["a"], mesh["c"])) == (["b"], {"b"})
    assert problems(mesh["a"], "isolate")
    hears(mesh["a"], "b", "c")
    mesh.wait(4)
    assert (list(reported(mesh["a"])), problems(mesh["a"], "station")) == (["b", "c"], [])


def test_a_node_that_is_heard_but_is_no_peer_is_relayed():
    mesh = relaying_chain()
    mesh["a"].hardware.stations.append(station_reply(mesh["c"].hardware.mac, numbers({6: 0}, "B")))
    assert list(reported(mesh.start(8)["a"])) == ["b"]


def test_a_relayed_link_is_used_where_there_is_no_other_way():
    mesh = relaying_chain()
    mesh["b"].config = mesh["b"].config.replaced(transit=False)
    mesh.routing_daemon.up_after = float("inf")
    mesh.start(10)
    assert (list(reported(mesh["a"])), next_hops(mesh["a"], mesh["c"])) == (["b", "c"], {"c"})


@pytest.mark.parametrize(
    "fault",
    [
        {"stations": []},
        {"error": "No buffer space available"},
        {"radio": None},
        {"radio": {"mode": CLIENT, "four_addresses": True}},
        {"radio": {"mode": ACCESS_POINT}},
    ],
    ids=["empty dump", "failed dump", "own bridge", "four addresses", "access point"],
)
def test_no_link_is_taken_away_where_the_stations_prove_nothing(fault):
    mesh = relaying_chain()
    vars(mesh["a"].hardware).update(fault)
    mesh.start(8)
    assert (list(reported(mesh["a"])), problems(mesh["a"], "station")) == (["b", "c"], [])


def test_a_neighbour_on_a_bridge_keeps_its_link_and_the_doubt_is_named_until_it_is_settled():
    mesh = relaying_chain()
    hears(a := mesh["a"], "b", STRANGER)
    mesh.start(8)
    assert reported(a)["c"]["capacity"] == 9.74
    assert problems(a, "[medium.wlan0] capacities")
    a.config = a.config.read(a.config.given() | {"medium": {"wlan0": {"capacities": {"c": 7}}}})
    a.start()
    mesh.wait(8)
    assert (reported(a)["c"]["capacity"], problems(a, "station")) == (7, [])


def test_a_neighbour_that_is_newer_than_a_slow_dump_keeps_its_link():
    mesh = relaying_chain()
    a, c = mesh["a"], mesh["c"].power(False)
    a.hardware.takes = 6
    mesh.start(20)
    hears(a, "b", "c")
    hears(c.power(True), "a", "b")
    mesh.wait(4)
    for second in range(16):
        assert (next_hops(a, c), problems(a, "station")) == ({"c"}, [])
        assert second < 5 or "c" in reported(a)
        mesh.wait(1)


def test_one_dump_that_skips_a_station_changes_nothing():
    mesh = relaying_chain()
    hears(a := mesh["a"], "b", "c")
    mesh.start(8)
    read = a.hardware.read_radios

    def skipping(action):
        hears(a, "b")
        read(action)
        hears(a, "b", "c")
        a.hardware.read_radios = read

    a.hardware.read_radios = skipping
    for _ in range(10):
        mesh.wait(0.5)
        assert list(reported(a)) == ["b", "c"]


def test_the_width_reaches_the_controller_and_a_released_one_gets_the_bare_channel():
    mesh = relaying_chain("ab", {"width": 3, "centre": 5210})
    mesh.add_controller()
    wide = reported(mesh.start(5)["a"])["b"]["channel"]
    assert wide == "36/5170-5250MHz"
    assert older.channel_for(Status(state="online", optimal=True, unsteered=[]), wide) == 36


@pytest.mark.parametrize(
    ("kinds", "passing", "expected"),
    [
        (["tbf", "pfifo_fast"], 8, (8, "saturated")),
        (["htb", "fq_codel"], 8, (None, "assumed")),
        (["prio", "tbf"], 8, (None, "assumed")),
        (["fq"], 8, (None, "assumed")),
        (["fq_codel"], 100, (None, "assumed")),
    ],
)
def test_a_plain_queue_that_stands_lowers_a_rate_and_never_raises_it(kinds, passing, expected):
    mesh = Mesh(["a-b"], probe_interval=0.5)

    def qdiscs(index):
        counts = round(125_000 * passing * mesh.now), round(mesh.now), 40_000
        return [Qdisc(index, kind, not depth, *counts) for depth, kind in enumerate(kinds)]

    mesh["a"].hardware.qdiscs = qdiscs
    mesh.start(26)
    for _ in range(40):
        mesh.wait(0.1)
        assert rate(mesh["a"]) == expected


def with_file(links, **medium):
    mesh = Mesh(links, probe_interval=0.5)
    a, settings = mesh["a"], {"medium": {"wlan0": {"rates_file": "/run/r.json", **medium}}}
    a.config = a.config.read(a.config.given() | settings)

    def write(content, seconds=0):
        a.hardware.files["/run/r.json"] = content, mesh.now
        mesh.wait(seconds)

    return mesh, a, write


def test_a_rate_that_falls_is_planned_for_within_ten_seconds():
    mesh, a, write = with_file(["g-a", "g-b", "a-b"])
    mesh.add_controller(sharing="none")
    mesh.publish("demands", {"demands": [{"source": "a", "target": "g", "rate": 20}]}, retain=True)
    write('{"capacity": 300}')
    mesh.start(20)
    assert a.shown["routes"]["g"]["weights"]["a-g"] > 0.5
    write('{"capacity": 300, "capacities": {"g": "3 Mbit/s"}}', 8)
    assert [reported(a)[name]["capacity"] for name in "gb"] == [3, 300]
    assert a.shown["steering"] == "table"
    assert a.shown["routes"]["g"]["weights"].get("a-g", 0) < 0.2


def test_a_bad_file_is_named_and_displaces_nothing():
    mesh, a, write = with_file(["a-b"], capacity=100)
    mesh.start(8)
    assert rate(a) == (100, "configured")
    assert problems(a, "/run/r.json: cannot be read")
    causes = {
        "": "cut short",
        '{"capacity": 0}': "capacity: must be between",
        '{"capacity": 78000000}': "write '78000000 bit/s'",
        '{"capacty": 5}': "did you mean 'capacity'",
        '{"capacities": {"b": NaN}}': "finite",
        "{}": "neither",
        "[5]": "table of keys",
    }
    for content, cause in causes.items():
        write('{"capacity": 80}', 3)
        assert not problems(a, "r.json")
        write(content, 6)
        assert rate(a) == (80, "rates file")
        assert problems(a, cause), a.shown["problems"]


@pytest.mark.parametrize(("said", "left"), [(300, (100, "configured")), (8, (8, "old rates file"))])
def test_a_stale_file_is_named_and_in_the_end_counts_only_if_it_is_lower(said, left):
    mesh, a, _ = with_file(["a-b"], capacity=100)
    a.hardware.files["/run/r.json"] = f'{{"capacity": {said}}}', -590
    mesh.start(8)
    assert (rate(a), len(problems(a, "stale"))) == ((said, "rates file"), 1)
    mesh.wait(5)
    assert rate(a) == left
    # The clock has been set back, and the same figure is written again.
    a.hardware.files["/run/r.json"] = f'{{"capacity": {said}}}', -9000
    mesh.wait(55)
    assert (rate(a), problems(a, "stale")) == ((said, "rates file"), [])
    mesh.wait(10)
    assert problems(a, "stale")


def test_a_file_that_cannot_be_read_in_time_is_named_and_holds_up_nothing():
    mesh, a, _ = with_file(["a-b"])
    a.hardware.read_files = lambda _: None
    mesh.start(15)
    assert problems(a, "hangs")
    assert next_hops(a, mesh["b"]) == {"b"}
