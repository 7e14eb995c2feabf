"""An uplink's check on a real kernel. These test what happens, never how fast."""

import select
import socket
from contextlib import closing

import pytest

from benchmarks.uplinks import FAMILIES, HOSTS, TwoLines
from controller.agent.core.actions import CheckUplink, ReadUplink
from controller.agent.core.events import UplinkAnswered
from controller.agent.system.uplink import UplinkSockets

ROUTERS, OWN = {4: "198.51.100.1", 6: "2001:db8:1:1::1"}, {4: "198.51.100.2", 6: "2001:db8:1:1::2"}


def answers(bed, sockets, version, router):
    source = OWN[6] if version == 6 else None
    with bed.inside("west"):
        sockets.ping(CheckUplink("wan", router, source, HOSTS[version], b"12345678"))
    # IPv6 may need a second try to find its router on a link that has only just come up.
    ready, _, _ = select.select(sockets.sockets, [], [], 3)
    return [answer for sock in ready for answer in sockets.receive(sock)]


def test_pings_leave_by_the_uplink_whatever_the_routes_and_rules_say(root):
    with TwoLines() as bed, closing(UplinkSockets({})) as sockets:
        for version, host in HOSTS.items():
            lines = "route del default", f"route add {host} dev to-a table 9"
            rules = "rule add prio 10 lookup 9", f"rule add prio 11 to {host} prohibit"
            bed.ip("west", *lines, *rules, version=version)
            assert answers(bed, sockets, version, ROUTERS[version]) == [
                UplinkAnswered(host, b"12345678")
            ]


def test_only_traffic_from_beyond_the_modem_counts_as_evidence(root):
    watching = ReadUplink([(4, "wan"), (6, "wan")], ["wan"])
    with TwoLines() as bed, closing(UplinkSockets({})) as sockets:
        with bed.inside("west"):
            before = sockets.read(watching)
        for version, count in ((4, 40), (6, 25)):
            assert answers(bed, sockets, version, ROUTERS[version])
            with bed.inside("west"):
                sink = socket.socket(FAMILIES[version], socket.SOCK_DGRAM)
            with sink:
                sink.bind((OWN[version], 0))
                sink.settimeout(5)
                for sender in ("net", "west-modem"):
                    with bed.inside(sender):
                        sock = socket.socket(FAMILIES[version], socket.SOCK_DGRAM)
                    with sock:
                        for _ in range(count):
                            sock.sendto(bytes(1000), sink.getsockname())
                            sink.recv(1000)
        with bed.inside("west"):
            after, again = sockets.read(watching), sockets.read(watching)
    assert (after.arrivals, again.arrivals) == ([(4, 40), (6, 25)], [(4, 0), (6, 0)])
    received, sent = (new - old for new, old in zip(after.octets, before.octets, strict=True))
    assert 130_000 < received < 145_000 and sent < 5000


@pytest.mark.long
def test_a_backup_carries_clients_only_while_the_other_line_is_dead(root):
    with TwoLines() as bed:
        bed.start_agents(east=f"check = {list(HOSTS.values())}\nbackup = true")
        bed.wait_for_exit("west")
        with bed.line_dropping("west"):
            bed.wait_for_exit("east")
            assert bed.show("west")["uplink"]["state"] == "dead"
        bed.wait_for_exit("west")
        assert [bed.show(k)["uplink"]["state"] for k in ("west", "east")] == ["up", "standby"]
