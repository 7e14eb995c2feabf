"""The counters and the dead man's switch in a real kernel, with no agent above them."""

import os
import socket
from contextlib import closing

import pytest

from benchmarks.namespaces import Namespaces, wait_for
from controller.agent.config import AgentConfig
from controller.agent.core import heartbeat
from controller.agent.core.actions import Beat, Count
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
