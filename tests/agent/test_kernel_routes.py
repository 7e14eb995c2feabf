"""The real agent beside other programs' routes, with tables that the test publishes."""

import json

import pytest

from benchmarks.namespaces import wait_for
from benchmarks.testbed import Testbed

OURS = "proto", "233"


@pytest.fixture
def bed(root):
    with Testbed(["g-a", "g-b"], 50) as bed:
        bed.start_broker()
        yield bed


def ip(bed, node, *lines):
    bed.run(node, "ip", "-batch", "-", text="\n".join(lines))


def start(bed, links, routes, prefixes, settings=""):
    """`links` has, by id, the interface and the neighbour's addresses."""
    text = f'node = "g"\nbroker = "127.0.0.1"\n{settings}\n'
    for name, (interface, *addresses) in links.items():
        text += f'[[links]]\nid = "{name}"\ninterface = "{interface}"\naddresses = {addresses}\n'
        text += "probe = false\n" * ("probed" not in name)
    (bed.folder / "g.toml").write_text(text)
    bed.publish("prefixes", {"version": 1, "prefixes": prefixes})
    table = {"version": 1, "node": "g", "next_hops": {name: name for name in links}}
    bed.start_wr3_command("agent-g", "g", "agent", "--config", str(bed.folder / "g.toml"))
    wait_for("the agent", lambda: bed.retained_text("node/g/status") == "online")

    def applied():
        return json.loads(bed.retained_text("node/g/applied") or "null")

    def publish(epoch, routes):
        bed.publish("weights/g", table | {"epoch": epoch, "routes": routes})
        bed.publish("status", {"state": "online", "epoch": epoch, "by_tables": True})
        wait_for("the table", lambda: applied() == {"epoch": epoch})

    publish(1, routes)
    return publish


def way(bed, address, *more):
    (found,) = json.loads(bed.run("g", "ip", "-j", "route", "get", address, *more))
    return found["dev"], found.get("table") == "333"


LINKS = {"a": ("to-a", "192.0.2.2", "fe80::2"), "b": ("to-b", "192.0.2.3", "fe80::3")}


def test_the_longest_prefix_wins_as_other_routes_come_and_go(bed):
    ip(bed, "g", "route add 198.51.100.0/25 dev to-b", "route add unreachable default proto babel")
    ip(
        bed,
        "g",
        "route add 2001:db8:1:1::/64 dev to-b table 9",
        "route add 10.0.0.0/8 dev to-b table 8",
    )
    bed.run("g", "ip", "-6", "rule", "add", "lookup", "9", "priority", "32000")
    start(
        bed,
        LINKS,
        {"x": {"a": 1}, "internet": {"a": 1}},
        {"x": ["198.51.100.0/24", "2001:db8:1::/48"]},
    )
    assert way(bed, "198.51.100.1") == way(bed, "2001:db8:1:1::1") == ("to-b", False)
    for address in ("198.51.100.200", "2001:db8:1:2::1", "203.0.113.1", "10.0.0.1"):
        assert way(bed, address) == ("to-a", True)
    assert way(bed, "fe80::9", "dev", "to-a") == ("to-a", False)

    ip(bed, "g", "route add 198.51.100.192/26 dev to-b proto babel", "route del 198.51.100.0/25")
    wait_for("the new hole", lambda: way(bed, "198.51.100.200") == ("to-b", False))
    wait_for("the old hole to go", lambda: way(bed, "198.51.100.1") == ("to-a", True))
    assert bed.events("agent-g", "route_not_installed") == []


def test_a_tunnel_over_the_own_uplink_stays_up(bed):
    for node, other, own, far in (("g", "a", 1, 2), ("a", "g", 2, 1)):
        ip(
            bed,
            node,
            f"addr add 203.0.113.{own} dev lo",
            f"route add default via 192.0.2.{far} dev to-{other} onlink",
            "link add tunnel up type vxlan id 1 dstport 4789 "
            f"local 203.0.113.{own} remote 203.0.113.{far}",
            f"addr add 198.51.100.{own}/24 dev tunnel",
        )
    links = {"probed": ("tunnel", "198.51.100.2"), "b": LINKS["b"]}
    start(bed, links, {"probed": {"probed": 1}, "internet": {"b": 1}}, {})
    wait_for("the link", lambda: bed.retained_text("node/g/link/probed") == "up")
    assert way(bed, "203.0.113.2") == ("to-a", False)
    assert way(bed, "203.0.113.9", "from", "198.51.100.2", "iif", "tunnel") == ("to-b", True)


def test_next_hops_with_only_a_link_local_or_a_global_address(bed):
    ip(
        bed,
        "a",
        "addr add 2001:db8:a::1/128 dev to-g nodad",
        "route add default via fe80::1 dev to-g",
    )
    links = {"probed": ("to-a", "2001:db8:a::1"), "b": ("to-b", "fe80::3")}
    prefixes = {"x": ["198.51.100.0/24", "2001:db8:1::/48"]}
    start(
        bed,
        links,
        {"x": {"probed": 0.75, "b": 0.25}},
        prefixes,
        'addresses = ["2001:db8::1", "203.0.113.1"]',
    )
    wait_for("the link", lambda: bed.retained_text("node/g/link/probed") == "up")
    for version in (4, 6):
        (split,) = (r for r in bed.routes("g", *OURS, version=version) if "nexthops" in r)
        assert {hop["dev"]: hop["weight"] for hop in split["nexthops"]} == {"to-a": 256, "to-b": 85}
    assert bed.events("agent-g", "route_not_installed") == []
    assert "203.0.113.1 is on no interface" in str(bed.show("g")["problems"])
    bed.stop("agent-g")
    assert bed.routes("g", *OURS, version=6) == [] and bed.run("g", "ip", "nexthop") == ""


def test_the_source_address_does_not_defeat_the_weights(bed):
    ip(bed, "g", "addr del 192.0.2.1/32 dev to-b", "addr add 203.0.113.1/32 dev to-b")
    start(
        bed,
        LINKS,
        {"x": {"a": 0.5, "b": 0.5}},
        {"x": ["198.51.100.0/24"]},
        'addresses = "192.0.2.1"',
    )
    flow = "route get 198.51.100.1 from 192.0.2.1 ipproto udp dport 9 sport"
    ways = bed.run(
        "g", "ip", "-batch", "-", text="\n".join(f"{flow} {p}" for p in range(1000, 1200))
    )
    assert 60 < ways.count("dev to-b") < 140


def test_a_cached_path_mtu_does_not_stop_a_failover(bed):
    ip(bed, "a", "route add 192.0.2.1 dev to-g", "route add 198.51.100.0/24 dev to-g mtu 1000")
    publish = start(bed, LINKS, {"x": {"a": 1}}, {"x": ["198.51.100.1/32"]})
    with bed.udp("g") as sock:
        sock.sendto(bytes(1400), ("198.51.100.1", 9))
        wait_for(
            "the cache",
            lambda: "mtu 1000" in bed.run("g", "ip", "route", "get", "198.51.100.1"),
        )
    # Any change to an interface makes the agent read the routes again.
    ip(bed, "g", "link set lo mtu 9000", "route del 198.51.100.1 table 333")
    wait_for("the route to be put back", lambda: bed.routes("g", *OURS))
    publish(2, {"x": {"b": 1}})
    assert way(bed, "198.51.100.1") == ("to-b", True)


def test_unused_next_hop_objects_are_collected(bed):
    publish = start(bed, LINKS, {"x": {"a": 0.5, "b": 0.5}}, {"x": ["198.51.100.0/24"]})
    for epoch in range(2, 6):
        publish(epoch, {"x": {"a": epoch / 10, "b": 1 - epoch / 10}})
    ip(bed, "g", "link set lo mtu 9000")
    wait_for("the collection", lambda: bed.run("g", "ip", "nexthop").count("\n") == 3)
    assert len(bed.routes("g", *OURS)[0]["nexthops"]) == 2
