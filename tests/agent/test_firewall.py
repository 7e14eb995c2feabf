"""What the agent makes of a firewall, held against what the kernel does to real connections."""

import os
import socket
from contextlib import ExitStack

import pytest

from benchmarks.namespaces import Namespaces, why_not
from controller.agent.config import AgentConfig
from controller.agent.core.actions import Count
from controller.agent.system.nftables import firewall
from controller.agent.system.nftables.counters import Counters
from controller.agent.system.nftables.ruleset import Ruleset
from tests.support.brokers import program
from tests.support.marks import long

MESH = ["to-a", "to-d"]
COUNT = Count({"192.0.2.1/32": "a", "192.0.2.3/32": "d"}, MESH)
ZONE = '{ "to-a", "to-d" }'
FLOWS = 'ct state vmap { established : accept, related : accept%s } comment "drop, or { not"'


def table(*rules, hook="forward", policy="accept", family="inet", more=""):
    chain = "\n".join([f"type filter hook {hook} priority 0; policy {policy};", *rules])
    return f"table {family} wall {{\n{more}\nchain {hook} {{\n{chain}\n}}\n}}\n"


def zones(masqueraded, invalid=""):
    """It is laid out as OpenWrt's firewall is."""
    leak = f"meta nfproto ipv4 oifname {masqueraded} ct state invalid counter drop"
    more = f"chain to_any {{ {leak}; oifname {ZONE} counter accept; }}\n"
    more += "chain from_mesh { jump to_any; }"
    return table(FLOWS % invalid, f"iifname {ZONE} jump from_mesh", policy="drop", more=more)


DROP, PORTS = "ct state invalid drop", f"set ports {{ type ifname; elements = {ZONE}; }}"
HARMFUL = {
    "plain": table(DROP),
    "drop_invalid": zones("wan", ", invalid : drop"),
    "masqueraded mesh": zones(ZONE),
    "logged": table('iifname "to-*" ct state invalid log prefix "no accept" drop', family="ip"),
    "before routing": table("meta l4proto tcp ct state invalid drop", hook="prerouting"),
    "counted": table('ct state invalid counter name "bad" drop', more="counter bad { }"),
    "by policy": table("ct state new,established,related accept", policy="drop"),
    "all but the uplink": table(f'oifname != "wan" {DROP}'),
    "named set": table(f"iifname @ports {DROP}", more=PORTS),
}
HARMLESS = {
    "none": "",
    "masqueraded uplink": zones("wan"),
    "input": table(DROP, hook="input"),
    "from the uplink": table(f'iifname "wan" {DROP}'),
    "cured": table("iifname @ports oifname @ports ct state invalid accept", DROP, more=PORTS),
    "a local network": table(f"ip daddr 198.51.100.0/24 {DROP}"),
    "only counted": table("ct state invalid counter"),
    "dormant": table(DROP, more="flags dormant;"),
    "untracked": table(DROP) + "table inet raw { chain raw { "
    "type filter hook prerouting priority raw; notrack; }; }",
}


@pytest.fixture(scope="module")
def ring():
    """Packets from a to d go through b, and those from d to a through c."""
    if cause := why_not():
        pytest.skip(cause)
    with Namespaces(["a-b", "b-d", "c-d", "a-c"], 50) as bed:
        for node, via, target in ("abd", "bdd", "dca", "caa"):
            way = f"{bed.address(target)} via {bed.address(via)} dev to-{via} onlink"
            bed.run(node, "ip", "route", "add", *way.split())
        yield bed


@pytest.fixture
def bed(ring, monkeypatch):
    """The test itself runs on b."""
    monkeypatch.setattr(firewall, "REST", 0)
    with ring.inside("b"):
        yield ring
    for node in ring.nodes:
        ring.run(node, "nft", "flush ruleset")


def connects(bed, client="d", server="a"):
    """From d to a, b sees only the server's packets."""
    with ExitStack() as stack:
        ends = []
        for node in (server, client):
            with bed.inside(node):
                ends.append(stack.enter_context(socket.socket()))
            ends[-1].bind((bed.address(node), 0))
        ends[0].listen()
        ends[1].settimeout(0.4)
        return ends[1].connect_ex(ends[0].getsockname()) == 0


def new_counters():
    return Counters(AgentConfig(node="b", interfaces=MESH))


@pytest.mark.parametrize("name", [*list(HARMFUL)[:3], *map(long, list(HARMFUL)[3:]), *HARMLESS])
def test_a_firewall_is_blamed_if_and_only_if_it_breaks_a_connection_that_it_half_sees(bed, name):
    (counters := new_counters()).count(COUNT)
    bed.run("b", "nft", "-f", "-", text=(HARMFUL | HARMLESS)[name])
    count = counters.count(COUNT)
    assert count.error is count.firewall_error is None
    assert connects(bed) == (count.invalid_drop is None) == (name in HARMLESS)
    bed.run("b", "nft", "flush ruleset")
    assert counters.count(COUNT).invalid_drop is None


def test_the_same_rule_is_harmless_at_the_ends_of_a_connection(bed):
    for node in "ad":
        bed.run(node, "nft", "-f", "-", text=table(DROP, hook="input") + table(DROP, hook="output"))
    assert connects(bed) and connects(bed, "a", "d")


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """It is the log of an `nft` that has no JSON. It adds the file `more` to what it lists, and
    lists nothing while there is a file `mute`.
    """
    (plain := tmp_path / "nft").write_text(
        f'#!/bin/sh\necho "$*" >> {tmp_path}/calls\n'
        'case "$*" in *-j*) echo "JSON support not compiled-in" >&2; exit 1;;\n'
        f"*list*) [ -e {tmp_path}/mute ] && echo refused >&2 && exit 1\n"
        f"cat {tmp_path}/more 2>/dev/null;; esac\n"
        f'exec {program("nft")} "$@"\n'
    )
    plain.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path / "calls"


def counted_after_sending(bed, counters, wanted):
    counters.count(wanted)
    with bed.udp("b") as sender:
        sender.sendto(bytes(72), (bed.address("d"), 9))
    return counters.count(wanted).octets


def test_demand_is_counted_without_json_and_follows_the_interfaces(bed, calls):
    counters = new_counters()
    assert counted_after_sending(bed, counters, COUNT._replace(interfaces=["to-a"])) == {}
    assert counted_after_sending(bed, counters, COUNT) == {"d": 100}
    assert counted_after_sending(bed, counters, COUNT._replace(interfaces=[])) == {}


def test_later_offload_is_noticed_though_no_program_runs_while_nothing_changes(bed, calls):
    (counters := new_counters()).count(COUNT)
    before = calls.read_text()
    assert not any(counters.count(COUNT).is_offloading for _ in range(5))
    assert calls.read_text() == before
    # Not every kernel has flowtables, so this one is only in the listing.
    fast = "flowtable ft {\nhook ingress priority filter\ndevices = { to-a, to-d }\n}"
    (more := calls.with_name("more")).write_text(f"table inet fw4 {{\n{fast}\n}}\n")
    bed.run("b", "nft", "add table inet fw4")
    assert counters.count(COUNT).is_offloading
    more.unlink()
    bed.run("b", "nft", "delete table inet fw4")
    assert not counters.count(COUNT).is_offloading


def test_a_firewall_that_cannot_be_read_is_not_taken_for_mended(bed, calls):
    bed.run("b", "nft", "-f", "-", text=HARMFUL["plain"])
    found = (counters := new_counters()).count(COUNT).invalid_drop
    (mute := calls.with_name("mute")).touch()
    bed.run("b", "nft", "add table inet other")
    count = counters.count(COUNT)
    assert found and (count.invalid_drop, count.firewall_error) == (found, "nft: refused")
    mute.unlink()
    assert counters.count(COUNT).firewall_error is None


@pytest.mark.parametrize(
    ("more", "is_dropped"),
    [("", True), ('iifname "wlan*" accept', False), ("ip saddr 192.0.2.0/24 accept", False)],
)
def test_a_firewall_that_forwards_only_within_each_interface_is_found(more, is_dropped):
    within = [f'iifname "{name}" oifname "{name}" accept' for name in ("wlan0", "wlan1")]
    lines = ["type filter hook forward priority filter; policy drop;", *within, more]
    ruleset = Ruleset("\n".join(["table inet own {", "chain forward {", *lines, "}", "}"]))
    found = ruleset.crossing_drop(["wlan0", "wlan1"])
    assert found == ("wlan0 to wlan1, in chain forward of inet own" if is_dropped else None)
