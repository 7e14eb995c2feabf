"""The dead man's switch under a real agent. The way that a packet took shows whose route it had.

h ─ g ─── d     babeld takes the link from g to d. wr3 is told that it is slow, and goes by b.
    └─ b ─┘     h has no agent, so g forwards what h sends.
"""

import signal
import socket
import sys
from contextlib import suppress

import pytest

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for

BY_BABELD, BY_WR3 = [0, 0, 1, 1], [1, 1, 2, 2]
"""A packet passes so many routers: from g by IPv4 and by IPv6, and then the same from h."""
_IP_RECVTTL = 12


def routers_passed(bed, source, version):
    """It is None if the packet is lost."""
    with bed.udp(source, version) as sender, bed.udp("d", version) as receiver, suppress(OSError):
        if version == 4:
            receiver.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
        else:
            receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
        receiver.settimeout(0.2)
        sender.sendto(b"?", receiver.getsockname())
        return 64 - int.from_bytes(receiver.recvmsg(1, 32)[1][0][2], sys.byteorder)


@pytest.mark.parametrize("how", ["frozen", pytest.param("killed", marks=pytest.mark.long)])
def test_a_node_forwards_by_babeld_while_its_agent_is_away(root, how):
    def ways():
        return [routers_passed(bed, source, version) for source in "gh" for version in (4, 6)]

    def start(node):
        slow = {"g": "d = 1", "d": "g = 1"}.get(node, "")
        bed.agent_settings = f"[medium.wlan0]\ncapacities = {{ {slow} }}"
        bed.start_agent(node)

    with Medium(["g-d", "g-b", "b-d", "g-h"], 20) as bed:
        # Without `-w`, babeld counts hops, and need not first measure the links.
        bed.babel_flags = ("-C", "default type wired split-horizon false")
        bed.start_babel(0.5)
        for node in "gbd":
            start(node)
        wait_for("wr3's routes", lambda: ways() == BY_WR3)
        wait_for("a heartbeat", lambda: "elements" in bed.run("g", "nft", "list sets"))

        if how == "frozen":
            bed.send_signal("agent-g", signal.SIGSTOP)
        else:
            bed.stop("agent-g", signal.SIGKILL)
        wait_for("babeld's routes", lambda: ways() == BY_BABELD)
        for version in (4, 6):
            left = [route["dst"] for route in bed.routes("g", "proto", "233", version=version)]
            assert bed.address("d", version) in left

        if how == "frozen":
            bed.send_signal("agent-g", signal.SIGCONT)
        else:
            start("g")
        wait_for("wr3's routes again", lambda: ways() == BY_WR3)
        bed.stop("agent-g")
        assert bed.run("g", "nft", "list ruleset") == ""
        assert "fwmark" not in bed.run("g", "ip", "rule") + bed.run("g", "ip", "-6", "rule")
