"""The counters and the dead man's switch in a real kernel, with no agent above them."""

import json
import os
import socket
from contextlib import closing

import pytest

from benchmarks.namespaces import Namespaces, wait_for
from controller.agent.config import AgentConfig
from controller.agent.core import heartbeat
from controller.agent.core.actions import Beat, Count
from controller.agent.core.events import Tag
from controller.agent.system.nftables.counters import Counters
from controller.agent.system.udp import Udp
from tests.support.brokers import program

OWNERS = {"192.0.2.1/32": "g", "192.0.2.3/32": "d", "2001:db8::3/128": "d"}
MESH = ["to-g", "to-d"]
CONFIG = AgentConfig(node="a", interfaces=MESH)


@pytest.fixture
def bed(root):
    """The test itself runs on a, which lies between g and d."""
    with Namespaces(["g-a", "a-d"], 50) as bed:
        for node, other, via in ("ga2", "ad3"):
            routes = f"route add 192.0.2.3 via 192.0.2.{via} dev to-{other} onlink\n"
            routes += f"route add 2001:db8::3 via fe80::{via} dev to-{other}"
            bed.run(node, "ip", "-batch", "-", text=routes)
        with bed.inside("a"):
            yield bed


def send(bed, node, version):
    """Sends 100 bytes to d, headers included, and waits until they have arrived."""
    with bed.udp(node, version) as sender, bed.udp("d", version) as receiver:
        receiver.settimeout(30)
        sender.sendto(bytes(72 if version == 4 else 52), receiver.getsockname())
        receiver.recv(100)


def test_forwarded_traffic_makes_a_destination_active_but_only_own_traffic_is_demand(bed):
    def counted():
        count = counters.count(Count(OWNERS, MESH))
        assert count.error is count.switch_error is None
        return count.octets, count.active

    counters = Counters(CONFIG)
    assert counted() == ({}, ())
    for version in (4, 6):
        send(bed, "g", version)
        assert counted() == ({}, ("d",))
        send(bed, "a", version)
        assert counted() == ({"d": 100}, ("d",))
    with bed.udp("a") as probing:
        probing.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xC0)
        probing.sendto(b"probe", (bed.address("d"), 7333))
    assert counted() == ({}, ())

    bed.run("a", "nft", "flush ruleset")
    assert counted() == ({}, ())
    send(bed, "a", 4)
    assert counted() == ({"d": 100}, ("d",))
    assert "wr3_333_switch" in bed.run("a", "nft", "list tables")
    counters.remove()
    assert bed.run("a", "nft", "list ruleset") == ""


def test_the_switch_is_armed_by_a_heartbeat_and_outlasts_new_counters_and_a_restart(bed):
    def is_tripped():
        before = bed.counters("a", "watch")["marked"]
        send(bed, "g", 4)
        return bed.counters("a", "watch")["marked"] > before

    rule = f"type filter hook forward priority 0; meta mark {heartbeat.MARK} counter name marked;"
    bed.run("a", "nft", f"table inet watch {{ counter marked {{ }}; chain watch {{ {rule} }}; }}")
    counters = Counters(CONFIG)
    counters.count(Count(OWNERS, MESH))
    assert not is_tripped()
    with closing(Udp(CONFIG, {})) as udp:
        udp.open()
        udp.beat(Beat(heartbeat.STANDING))
        assert not is_tripped()
        udp.beat(Beat(heartbeat.BUSY))
        counters.count(Count({"192.0.2.3/32": "d"}, MESH))
        wait_for("the switch", is_tripped)
        assert Counters(CONFIG).count(Count(OWNERS, MESH)).switch_error is None
        assert is_tripped()
        udp.beat(Beat(heartbeat.STANDING))
        assert not is_tripped()


def test_counting_works_where_the_switch_is_refused(bed, tmp_path, monkeypatch):
    (old := tmp_path / "nft").write_text(
        '#!/bin/sh\nscript=$(cat)\ncase "$script" in *"type route"*)\n'
        "echo 'Error: Operation not supported' >&2; exit 1;; esac\n"
        f'echo "$script" | {program("nft")} "$@"\n'
    )
    old.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    counters = Counters(CONFIG)
    counters.count(Count(OWNERS, MESH))
    send(bed, "a", 4)
    count = counters.count(Count(OWNERS, MESH))
    assert (count.octets, count.error) == ({"d": 100}, None)
    assert count.switch_error == "nft: Error: Operation not supported"


def sorted_by(counters, wanted):
    count = counters.count(wanted)
    assert count.error is None
    return {Tag("rates", node): octets for node, octets in count.octets.items()} | {
        tag: octets for tag, octets in count.others if tag.kind != "received"
    }


def send_to_port(bed, node, version, port, payload):
    """The packet that follows shows that this one has passed."""
    with bed.udp(node, version) as sender, bed.udp("d", version) as receiver:
        sender.sendto(payload, (receiver.getsockname()[0], port))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xC0)
        if version == 6:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, 0xC0)
        receiver.settimeout(30)
        sender.sendto(b"", receiver.getsockname())
        receiver.recv(1)


@pytest.mark.parametrize(("version", "headers"), [(4, 28), (6, 48)])
def test_what_comes_by_the_uplink_is_a_download_and_quic_is_elastic(bed, version, headers):
    counters, wanted = Counters(CONFIG), Count(OWNERS, ["to-d"], uplinks=("to-g",))
    counters.count(wanted)
    for node, kind in (("g", "downloads"), ("a", "rates")):
        for port, size, is_elastic in ((443, 1000, True), (9, 900, False), (443, 80, None)):
            send_to_port(bed, node, version, port, bytes(size - headers))
            found = {k: v for k, v in sorted_by(counters, wanted).items() if k.node == "d"}
            assert found == ({} if is_elastic is None else {Tag(kind, "d", is_elastic): size})


def test_tcp_is_elastic_and_its_acknowledgements_are_no_demand(bed):
    counters, wanted = Counters(CONFIG), Count(OWNERS, MESH)
    counters.count(wanted)
    with bed.inside("d"):
        server = socket.create_server((bed.address("d"), 0))
    bed.run("d", "ip", "route", "replace", "default", "via", "192.0.2.2", "dev", "to-a", "onlink")
    with server, socket.create_connection(server.getsockname(), 30) as client:
        client.sendall(bytes(1000))
        with server.accept()[0] as accepted:
            accepted.recv(1000)
    ((tag, octets),) = sorted_by(counters, wanted).items()
    assert (tag, octets >= 1040) == (Tag("rates", "d", True), True)


@pytest.mark.parametrize("version", [4, 6])
def test_a_tunnelled_upload_is_told_by_its_inner_packet(bed, version):
    counters, wanted = Counters(CONFIG), Count(OWNERS, MESH, gateways=("d",))
    counters.count(wanted)
    for ethertype, before, after in ((b"\x08\0", 9, 10), (b"\x86\xdd", 6, 33)):
        for protocol, port, is_elastic in ((6, 80, True), (17, 443, True), (17, 53, False)):
            inner = bytes(before) + bytes([protocol]) + bytes(after + 2) + port.to_bytes(2)
            frame = (bytes(8 + 12) + ethertype + inner).ljust(500, b"\0")
            send_to_port(bed, "a", version, CONFIG.tunnel_port, frame)
            assert [*sorted_by(counters, wanted)] == [Tag("uploads", "d", is_elastic)]


def test_a_link_is_counted_by_the_neighbour_that_sent_over_it(bed):
    (link,) = json.loads(bed.run("g", "ip", "-j", "link", "show", "to-a"))
    neighbours = (
        ("g", "to-g", link["address"]),
        ("x", "to-g", "02:00:00:00:00:09"),
        ("d", "to-d", ""),
    )
    counters, wanted = Counters(CONFIG), Count(OWNERS, MESH, neighbours=neighbours)
    counters.count(wanted)
    send_to_port(bed, "g", 4, 9, bytes(1200))
    counted = {tag.node: octets for tag, octets in counters.count(wanted).others}
    assert counted["g"] >= 1228 > counted.get("d", 0)
    assert "x" not in counted


def test_a_gateways_own_hosts_load_its_uplink(bed):
    """Here g is a host on the LAN, and d the internet; and then the other way round."""
    for uplink, kind in (("to-d", "uploads"), ("to-g", "downloads")):
        counters, wanted = Counters(CONFIG), Count(OWNERS, ["wlan0"], uplinks=(uplink,))
        counters.count(wanted)
        send_to_port(bed, "g", 4, 443, bytes(972))
        assert sorted_by(counters, wanted)[Tag(kind, "a", True)] == 1000
