"""Real agents on links that are odd or faulty. What is routed counts, and not how soon."""

import socket
from contextlib import closing

import pytest

from benchmarks.medium import Medium
from benchmarks.namespaces import Namespaces, wait_for
from benchmarks.races.common import until_quiet
from benchmarks.races.obstacles import OBSTACLES, RING, STREAMS, obstruct, relays
from benchmarks.testbed import Testbed
from benchmarks.traffic import Stream, Traffic
from controller.agent.config import AgentConfig
from controller.agent.core.actions import Datagram
from controller.agent.system.udp import Udp
from tests.support.marks import long

pytestmark = pytest.mark.usefixtures("root")


def ip(bed, node, *lines):
    bed.run(node, "ip", "-batch", "-", text="\n".join(lines))


def start(bed, settings="", interface="to-*"):
    (bed.folder / "key").write_text("a key")
    common = f'probe_interval = 0.3\nprobe_key_file = "key"\n{settings}'
    (config := bed.folder / "agent.toml").write_text(common)
    for node in bed.nodes:
        line = "--node", node, "--interface", interface, "--config", str(config)
        bed.start_wr3_command(f"agent-{node}", node, "agent", *line)
    for name in bed.processes:
        wait_for("a link", lambda n=name: bed.events(n, "link_up") or bed.events(n, "link_down"))


def states(bed, node):
    return sorted((each["node"], each["state"]) for each in bed.show(node)["neighbors"])


def problems(bed, node):
    return " ".join(bed.show(node)["problems"])


def assert_delivers(bed, streams):
    with Traffic(bed, streams, ports=2) as traffic:
        until_quiet(traffic, 0.5, patience=20)
        assert traffic.hops


NAMED = {
    "forwards no IPv4": "does not forward IPv4",
    "forwards no IPv6": "does not forward IPv6",
    "drops large frames": "drops large frames",
}


@pytest.mark.parametrize("name", ["forwards no IPv4", *map(long, list(NAMED)[1:])])
def test_an_obstacle_is_gone_round_and_named_until_it_is_gone(name):
    with Medium(RING, 20) as bed:
        # A firewall that lets established flows through must not let the echoes through for that.
        established = "drop; ct state established,related accept;"
        obstruct(bed, "a", OBSTACLES[name].replace("invalid drop;", f"invalid {established}"))
        start(bed, interface="wlan0")
        wait_for("the problem", lambda: NAMED[name] in problems(bed, "a"))
        wait_for("the long way", lambda: relays(bed) == ["b"])
        assert_delivers(bed, STREAMS)
        assert [bed.events(f"agent-{node}", "not_forwarding") for node in "gbcd"] == [[]] * 4
        assert len(bed.events("agent-a", "not_forwarding")) == ("IPv" in name)
        obstruct(bed, "a", "")
        wait_for("the short way", lambda: relays(bed) == ["a"])


def test_tunnels_with_the_same_addresses_and_a_small_mtu_are_sound_and_may_come_and_go():
    """The relay is the server of one tunnel and the client of another."""

    def address(*ends):
        for number, (node, other) in enumerate((ends, ends[::-1]), 1):
            device = f"dev to-{other}"
            ip(bed, node, f"link set {device} addrgenmode none mtu 1300 up", f"addr flush {device}")
            ip(bed, node, f"addr add fe80::{number}/64 {device}")

    with Testbed(["g-a", "a-d"], 20) as bed:
        for node in bed.nodes:
            ip(bed, node, f"addr add {bed.address(node)}/32 dev lo")
        address("g", "a"), address("a", "d")
        start(bed)
        assert_delivers(bed, STREAMS)
        ip(bed, "a", "link del to-d")
        wait_for("the loss", lambda: states(bed, "a") == [("d", "down"), ("g", "up")])
        ip(bed, "a", f"link add to-d type veth peer to-a netns {bed.namespace('d')}")
        address("a", "d")
        assert_delivers(bed, STREAMS)
        for event in ("not_forwarding", "large_frames", "no_echo", "not_listening"):
            assert [bed.events(f"agent-{node}", event) for node in bed.nodes] == [[]] * 3


def test_two_neighbours_that_share_an_ipv4_address_are_both_reached():
    with Medium(["g-a", "g-b"], 20) as bed:
        for node in "ab":
            own = f"{bed.address(node)}/32"
            ip(bed, node, f"addr del {own} dev wlan0", f"addr add {own} dev lo")
            ip(bed, node, "addr add 198.51.100.1/32 dev wlan0")
        start(bed, interface="wlan0")
        assert_delivers(bed, [Stream("g", node, 0.4) for node in "ab"])


def test_a_subnet_of_two_finds_its_peer_with_no_multicast():
    with Testbed(["g-a"], 20) as bed:
        for number, (node, other) in enumerate(("ga", "ag"), 1):
            ip(bed, node, f"addr flush dev to-{other}")
            ip(bed, node, f"addr add 198.51.100.{number}/30 dev to-{other}")
            obstruct(bed, node, "type filter hook input priority 0; ip daddr 224.0.0.0/4 drop;")
        start(bed)
        assert states(bed, "g") == [("a", "up")]


def test_a_queue_that_hangs_holds_up_no_other_interface():
    with Namespaces(["g-a", "g-b"], 20) as bed:
        hung = "qdisc del dev to-a root\nqdisc add dev to-a root tbf rate 8bit burst 2k limit 50m"
        bed.run("g", "tc", "-batch", "-", text=hung)
        ip(bed, "g", "neigh add fe80::2 lladdr 02:00:00:00:00:02 dev to-a")
        kinds = {"probes": "udp dport 7333", "pings": "icmpv6 type echo-request"}
        counters = "".join(f"counter {name} {{ }}; " for name in kinds)
        rules = "".join(f"{match} counter name {name}; " for name, match in kinds.items())
        chain = f"chain count {{ type filter hook input priority 0; {rules}}}"
        bed.run("b", "nft", f"table inet heard {{ {counters}{chain}; }}")
        config = AgentConfig.read({"node": "g", "interfaces": ["to-*"]})
        with bed.inside("g"):
            indices = {name: index for index, name in socket.if_nameindex()}
            with closing(Udp(config, indices)) as udp:
                udp.open()
                assert list(udp.follow_interfaces()) == []
                for name, address, count in (("to-a", "fe80::2", 3000), ("to-b", "fe80::3", 5)):
                    for is_ping in [False, True] * count:
                        udp.send(Datagram(name, address, bytes(500), is_ping))
        wait_for("all", lambda: bed.counters("b", "heard") == {"probes": 5, "pings": 5}, 10)


def test_a_burst_of_probes_waits_for_a_slow_agent():
    """So many arrive when a crowded channel's nodes all start at once."""
    config, heard = AgentConfig.read({"node": "g", "interfaces": ["to-*"]}), 0
    with Namespaces(["g-a"], 1000) as bed, bed.inside("g"), closing(Udp(config, {})) as udp:
        udp.open()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for _ in range(500):
                sender.sendto(bytes(1200), ("127.0.0.1", config.probe_port))
        while batch := [each for sock in udp.sockets for each in udp.receive(sock)]:
            heard += len(batch)
    assert heard == 500
