"""Hosts behind `a`, and two gateways that masquerade. Without the link g-a, h is the nearer.

g ─ a ─ c ─ h
└ d ┴ e      (g - d - e - a)
"""

import signal
import socket
import struct
import time
from collections import Counter
from contextlib import contextmanager

import pytest

from benchmarks.namespaces import wait_for
from benchmarks.town.town import INTERNET, SERVER, Host, Town
from benchmarks.town.users import Users, broken
from controller.agent.core.gateways import marks
from controller.agent.core.gateways.exits import GRACE
from controller.agent.core.gateways.pins import turns_for
from controller.agent.core.uplink import FIRST_LOOK
from controller.agent.system.nftables.ruleset import Ruleset
from tests.sim.mesh import Mesh
from tests.sim.node import Node
from tests.support.marks import long

LINKS = ["g-a", "a-c", "c-h", "g-d", "d-e", "a-e"]
_IP_MTU_DISCOVER, _NEVER = 10, 0


@contextmanager
def town_of(ipv6=None, links=LINKS, without="", firewall=()):
    """It has no controller, so new hosts take the nearest gateway."""
    with Town(links, {"g": 20, "h": 20}, ["a"], ipv6) as town, Users(town) as users:
        for node in town.nodes:
            town.run(node, "sysctl", "-qw", "net.ipv4.conf.default.rp_filter=2")
            town.settings[node] = f"probe_interval = 0.2\n{town.settings[node]}"
        for node, chain in firewall:
            town.run(node, "nft", "-f", "-", text=f"table inet firewall {{\n{chain}\n}}")
        town.start_babel()
        for node in sorted(set(town.nodes) - set(without), key="h".__eq__):
            # Of two gateways that start together, either might be the one that waits.
            if node == "h" and "g" not in without:
                wait_for(
                    "g's uplink", lambda: shares(town, "g") or town.show("g")["uplink"]["in_use"]
                )
                time.sleep(2 * FIRST_LOOK)
            town.start_agent(node)
        yield town, users


def shares(town, node="a", version=4):
    wait_for("the agent", lambda: town.events(f"agent-{node}", "link_up"))
    return town.show(node)["gateways"].get(f"ipv{version}")


def wait_until_pinned(town, wanted):
    wait_for("the pins", lambda: all(shares(town, version=v) == wanted for v in town.versions))
    wait_for(
        "a heartbeat",
        lambda: "elements" in town.run("a", "nft", "list set inet wr3_333_pins alive"),
    )


def hindrances(town, node="a"):
    shares(town, node)
    return " ".join(k for k in town.show(node)["problems"] if "pin" in k or "tunnel" in k)


def echoes(users, host, size):
    line, _ = users.connect(host)
    with line:
        line.sendall(bytes(size))
        return len(line.makefile("rb").read(size)) == size


@pytest.mark.parametrize("ipv6", ["nat", long("routed")])
def test_a_host_keeps_its_gateway_when_another_becomes_the_nearest(root, ipv6):
    with town_of(ipv6) as (town, users):
        wait_until_pinned(town, {"g": 1, "h": 0})
        first, second = ([town.hosts(version=v)[i] for v in (4, 6)] for i in (0, 1))
        hosts = [*first, Host("a", town.address("a"))]
        sessions = [users.session(host) for host in hosts]
        assert sessions[0].public == town.public("g")
        with town.silently_dropping("g-a"):
            wait_until_pinned(town, {"g": 0, "h": 1})
            assert broken(sessions) == []
            assert [users.public_address(host) for host in hosts] == [k.public for k in sessions]
            assert users.public_address(second[0]) == town.public("h")
            assert ipv6 == "routed" or users.public_address(second[1]) == town.public("h", 6)
            # Full-size segments do not fit a tunnel, so these need path MTU discovery.
            assert all(echoes(users, host, 30_000) for host in (*hosts, *second))
            server = users.bind(Host(INTERNET, SERVER[4]), socket.SOCK_DGRAM)
            with server, users.bind(first[0], socket.SOCK_DGRAM) as sock:
                server.settimeout(10)
                sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _NEVER)
                sock.sendto(bytes(1472), server.getsockname())
                assert len(server.recv(2000)) == 1472

        for node in town.nodes:
            town.send_signal(f"agent-{node}", signal.SIGTERM)
        for node in town.nodes:
            town.stop(f"agent-{node}")
            listings = (
                "ip link",
                "ip rule",
                "ip -6 rule",
                "ip route show table all",
                "nft list tables",
            )
            left = "".join(town.run(node, *listing.split()) for listing in listings)
            assert not any(ours in left for ours in ("wr3-333", "wr3_333", "proto 233"))


@pytest.mark.long
def test_a_drained_gateway_keeps_only_open_connections_and_a_pause_removes_the_tunnels(root):
    with town_of(links=["h-c", "a-c", "g-a"]) as (town, users):
        town.start_broker()
        wait_until_pinned(town, {"g": 1, "h": 0})
        session = users.session(host := town.hosts()[0])
        town.publish("status", {"state": "online", "epoch": 1, "drained": ["g"]})
        wait_until_pinned(town, {"g": 0, "h": 1})
        wait_for("the other gateway", lambda: users.public_address(host) == town.public("h"))
        assert session.public == town.public("g") and broken([session]) == []

        town.publish("status", {"state": "online", "epoch": 2, "paused": True})
        listings = "ip link", "ip rule", "ip -6 rule", "ip route show table all", "nft list tables"

        def is_clean(node):
            left = "".join(town.run(node, *listing.split()) for listing in listings)
            return not any(ours in left for ours in ("wr3-333", "_pins", "proto 233"))

        wait_for("empty kernels", lambda: all(map(is_clean, town.nodes)), 10)
        assert users.public_address(host) == town.public("g")
        town.publish("status", {"state": "online", "epoch": 3})
        wait_until_pinned(town, {"g": 1, "h": 0})


@pytest.mark.long
def test_connections_from_before_a_nearer_gateway_came_stay_with_the_old_one(root):
    with town_of(links=["h-c", "a-c", "g-a"], without="g") as (town, users):
        town.stop("babel-g")
        wait_for("the way out", lambda: users.public_address(town.hosts()[7]) == town.public("h"))
        wait_for("wr3's default", lambda: "default" in str(town.routes("a", "proto", "233")))
        assert not shares(town) and "wr3-333" not in town.run("a", "ip", "link")
        sessions = [users.session(host) for host in town.hosts()[:2]]
        town.start_agent("g")
        wait_until_pinned(town, {"g": 1, "h": 0})
        assert users.public_address(town.hosts()[3]) == town.public("g")
        assert broken(sessions) == [] and users.public_address(town.hosts()[0]) == town.public("h")


@pytest.mark.long
def test_connections_outlast_a_time_in_which_no_gateway_can_be_reached(root):
    with town_of(links=["g-b", "a-b", "b-c", "c-h", "c-d", "d-g"]) as (town, users):
        wait_until_pinned(town, {"g": 1, "h": 0})
        near = users.session(town.hosts()[0])
        with town.silently_dropping("g-b"):
            wait_until_pinned(town, {"g": 0, "h": 1})
            far = users.session(town.hosts()[1])
        wait_until_pinned(town, {"g": 1, "h": 0})
        with town.silently_dropping("a-b"):
            wait_for("the loss of both", lambda: shares(town) == {"g": 0, "h": 0})
            time.sleep(GRACE + 1)
        assert near.public != far.public and broken([near, far], 40) == []


@pytest.mark.long
@pytest.mark.parametrize("stopped", ["b", "hg"])
def test_the_routing_daemon_takes_over_when_other_nodes_agents_stop(root, stopped):
    with town_of(links=["g-b", "a-b", "b-c", "c-h"]) as (town, users):
        wait_until_pinned(town, {"g": 1, "h": 0})
        old, new, own = *town.hosts()[:2], Host("a", town.address("a"))
        sessions = [users.session(old), users.session(own)]
        for node in stopped:
            town.stop(f"agent-{node}")
        assert broken(sessions) == []
        assert {users.public_address(host, 10) for host in (old, new, own)} == {town.public("g")}


@pytest.mark.long
def test_hosts_move_when_their_gateway_dies_and_pins_outlast_a_flushed_firewall(root):
    with town_of(links=["g-a", "a-c", "c-h"]) as (town, users):
        wait_until_pinned(town, {"g": 1, "h": 0})
        host = town.hosts()[0]
        assert users.public_address(host) == town.public("g")
        town.run("g", "ip", "link", "set", "wan", "down")
        wait_for("the other", lambda: users.public_address(host, 1) == town.public("h"))
        town.run("a", "nft", "flush ruleset")
        wait_for("the table", lambda: "_pins" in town.run("a", "nft", "list tables"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("node", "hook", "rule", "teller", "cause"),
    [
        ("g", "input", "udp dport 7334 drop", "a", "let UDP port 7334 in there"),
        ("a", "forward", 'iifname "lan" oifname != { "to-g", "to-c" } drop', "a", "rules for to-"),
        ("g", "input", 'iifname "to-a" udp dport 5353 drop', "g", "rules for to-a"),
        ("c", "forward", "ip saddr 198.51.100.1 drop", "a", "the firewall of 'c' filters"),
    ],
)
def test_a_node_that_cannot_pin_says_so_and_uses_the_nearest(root, node, hook, rule, teller, cause):
    chain = f"chain own {{ type filter hook {hook} priority 0; {rule}; }}"
    with town_of(links=["g-a", "a-c", "c-h"], firewall=[(node, chain)]) as (town, users):
        wait_for("the problem", lambda: cause in hindrances(town, teller))
        assert {users.public_address(host) for host in town.hosts()} == {town.public("g")}


@pytest.mark.long
def test_a_gateway_takes_tunnelled_packets_only_from_the_meshs_nodes(root):
    def arrives(sender, source):
        """The packet inside is from a host to the server."""
        with users.bind(Host(INTERNET, SERVER[4]), socket.SOCK_DGRAM, 9) as server:
            ends = socket.inet_aton(town.hosts()[0].address) + socket.inet_aton(SERVER[4])
            head = struct.pack("!BBH4xBB", 0x45, 0, 28, 64, 17)
            head += (-int.from_bytes(head + ends) % 0xFFFF).to_bytes(2) + ends
            frame = bytes.fromhex(marks.mac_of("g").replace(":", "") + "020000000001" + "0800")
            tunnel = struct.pack("!II", 1 << 27, 333 << 8)
            to = town.public("g") if sender == INTERNET else town.address("g")
            with users.bind(Host(sender, source), socket.SOCK_DGRAM) as sock:
                sock.sendto(tunnel + frame + head + struct.pack("!4H", 9, 9, 8, 0), (to, 7334))
            server.settimeout(1.5)
            try:
                return server.recvfrom(1)[1][0] == town.public("g")
            except TimeoutError:
                return False

    with town_of(links=["g-a", "a-c", "c-h"]) as (town, users):
        wait_until_pinned(town, {"g": 1, "h": 0})
        town.run("lan-a", "ip", "addr", "add", town.address("c"), "dev", "lo")
        assert arrives("a", town.address("a"))
        assert not arrives(INTERNET, SERVER[4]) and not arrives(*town.hosts()[1])
        assert not arrives("lan-a", town.address("c"))


def test_the_default_route_leads_to_the_nearest_gateway_whatever_the_plan_would_gain():
    mesh = Mesh()
    for name in "gach":
        Node(mesh, name, gateway=name in "gh", probe_interval=0.3)
    for link in ("g-a", "a-c", "c-h"):
        mesh.medium.join(*link.split("-"))
    mesh.add_controller(sharing="none")
    mesh.start(8).publish(
        "demands", {"demands": [{"source": "a", "target": "internet", "rate": 9}]}
    )
    mesh.wait(8)
    assert len(mesh.tables["a"]["internet"]) == 2 and mesh["a"].shown["steering"] == "table"
    assert mesh["a"].kernel.route("203.0.113.1") == [("wlan0", mesh["g"].address, 1)]


@pytest.mark.parametrize(
    ("wanted", "first"),
    [({1: 0.5, 2: 0.5}, (4, 4)), ({1: 20, 2: 2}, (7, 1)), ({1: 1, 2: 3}, (2, 6))],
)
def test_eight_hosts_are_shared_out_as_evenly_as_can_be(wanted, first):
    turns = turns_for(wanted)
    assert tuple(Counter(turns[:8])[slot] for slot in (1, 2)) == first
    assert turns[0] == 1 or wanted[1] < wanted[2]


def ruleset_of(hook, rule, policy="accept"):
    chain = f"chain c {{\ntype filter hook {hook} priority 0; policy {policy};\n{rule}\n}}"
    return Ruleset(f"table inet t {{\n{chain}\n}}")


@pytest.mark.parametrize(
    ("rule", "named"),
    [
        ('iifname { "wlan0", "wr3-*" } accept', ["wlan0", "wr3-333-4"]),
        ('ip saddr 192.0.2.0/24 iifname "wlan*" drop', ["wlan0"]),
        ('oifname != "wan" drop', []),
    ],
)
def test_the_interfaces_that_a_firewall_names_are_found(rule, named):
    ruleset = ruleset_of("forward", rule)
    assert [k for k in ("wlan0", "wr3-333-4") if ruleset.names(k, ["forward"])] == named


@pytest.mark.parametrize(
    ("hook", "rule", "policy", "filters"),
    [
        ("forward", "ip saddr 198.18.1.11 drop", "accept", True),
        ("forward", "tcp dport 25 reject", "accept", True),
        ("forward", "ip saddr 192.0.2.0/24 accept", "drop", True),
        ("forward", 'iifname "guest" tcp dport 25 reject', "accept", False),
        ("prerouting", "ether saddr 02:00:00:00:00:01 drop", "accept", False),
        ("prerouting", 'iifname "wlan0" drop', "accept", False),
    ],
)
def test_a_relay_that_filters_by_address_or_port_is_found(hook, rule, policy, filters):
    ruleset, mesh = ruleset_of(hook, rule, policy), ["wlan0", "wlan1"]
    assert (ruleset.filters_transit(mesh), ruleset.crossing_drop(mesh)) == (filters, None)
