"""Discovery and liveness, on a fake clock."""

import hmac
import json
import random
import struct
from collections import Counter
from contextlib import suppress
from itertools import combinations

import pytest

from controller.agent.core import events, older
from controller.agent.core.actions import Datagram
from controller.agent.core.neighbours import pacing, wire
from controller.agent.core.neighbours.discovery import MAX_STRANGERS
from controller.agent.core.neighbours.hello import EVERYONE
from controller.agent.core.neighbours.keys import Sealed
from controller.agent.core.radio.airtime import airtime
from tests.agent.adverts import mutations, say
from tests.sim.mesh import Mesh, mesh_of
from tests.sim.node import Node
from tests.support.marks import long

AB, BA = {"b on wlan0"}, {"a on wlan0"}


def problems_of(node):
    return " ".join(node.shown["problems"])


def detection(loss, seed, neighbours=1):
    mesh, a, *_ = mesh_of([f"a-{name}" for name in "bcdefghijk"[:neighbours]], seed)
    mesh.medium.everywhere = loss
    mesh.wait(10 * bool(loss) + mesh.rng.random())
    mesh.medium.lose("a", "b")
    began = mesh.now
    mesh.wait(2)
    ((at, name),) = a.failures
    assert name == "b on wlan0"
    return at - began


@pytest.mark.parametrize(("neighbours", "seeds"), [(1, 6), (10, 1), long(1, 12), long(10, 12)])
@pytest.mark.parametrize(("loss", "limit"), [(0, 0.25), (0.15, 0.5)])
def test_a_silent_drop_is_found_in_time(loss, limit, neighbours, seeds):
    assert max(detection(loss, seed, neighbours) for seed in range(seeds)) <= limit


def test_probes_are_quick_only_on_links_that_carry_traffic():
    mesh, a, _ = mesh_of(["a-b"])
    rates = []
    for mesh.is_busy in (False, True):
        mesh.wait(12)
        mesh.medium.tape = tape = []
        mesh.wait(5)
        rates.append(sum(k is a and sent.address != EVERYONE[6] for k, sent in tape) / 5)
    assert rates[0] < 1.5 and rates[1] > 12


@pytest.mark.parametrize(("loss", "seconds"), [(0.3, 60), long(0.15, 600), long(0.3, 600)])
def test_loss_is_measured_and_is_no_failure(loss, seconds):
    mesh, *nodes = mesh_of(["a-b", "b-c"])
    mesh.medium.everywhere = loss
    mesh.wait(seconds)
    assert [node.failures for node in nodes] == [[], [], []]
    assert [each["loss"] for each in nodes[1].shown["neighbors"]] == pytest.approx(
        [loss] * 2, abs=0.08
    )


def test_loss_is_known_by_the_end_that_sends():
    mesh, a, b = mesh_of(["a-b"])
    mend = mesh.medium.lose("a", "b", 0.2, both_ways=False)
    mesh.wait(30)
    (from_a,), (from_b,) = (each.shown["neighbors"] for each in (a, b))
    assert (from_a["loss"] > 0.1, from_b["loss"]) == (True, 0)
    mend()
    mesh.wait(30)
    assert a.shown["neighbors"][0]["loss"] == 0


def test_a_link_that_works_one_way_is_down_at_both_ends_and_returns():
    mesh, a, b = mesh_of(["a-b"])
    mend = mesh.medium.lose("a", "b", both_ways=False)
    mesh.wait(0.26)
    assert a.up == b.up == set()
    mesh.wait(20)
    assert a.up == b.up == set()
    mend()
    mesh.wait(3)
    assert (a.up, b.up, len(a.failures), len(b.failures)) == (AB, BA, 1, 1)


def test_a_starved_agent_is_no_failure_at_either_end():
    mesh, a, b = mesh_of(["a-b"])
    for _ in range(10):
        a.frozen_until = mesh.now + 1
        mesh.wait(2 + mesh.rng.random())
    assert a.failures == b.failures == []


def test_a_queue_that_fills_is_no_failure():
    mesh, a, b = mesh_of(["a-b"])
    began = mesh.now
    # Twice what the link carries is offered, until half a second of it is waiting.
    mesh.medium.delay = lambda sender, _: min(0.5, mesh.now - began) if sender == "a" else 0.001
    mesh.at(began + 0.5, mesh.medium.lose, "a", "b", 0.3, False)
    mesh.wait(60)
    assert a.failures == b.failures == []


def test_pings_alone_do_not_keep_a_discovered_link_up_for_long():
    mesh, a, b = mesh_of(["a-b"])
    b.kill()
    mesh.wait(5)
    assert a.up == AB
    mesh.wait(6)
    assert a.up == set()


def test_a_neighbour_that_restarts_is_never_down():
    mesh, a, b = mesh_of(["a-b"])
    b.kill()
    mesh.wait(1)
    b.start()
    mesh.wait(1)
    assert (a.up, b.up, a.failures) == (AB, BA, []) and "claim" not in problems_of(a)


def test_unicast_decides():
    mesh = Mesh()
    mesh.medium.join("a", "b")
    mesh.medium.drops = lambda datagram: datagram.address != EVERYONE[6]
    a, b = Node(mesh, "a").start(), Node(mesh, "b").start()
    mesh.wait(10)
    assert a.up == b.up == set()

    mesh.medium.drops = lambda datagram: datagram.address == EVERYONE[6]
    mesh.wait(10)
    a.start(), b.start()
    assert a.kernel.route(b.ip) == [("wlan0", b.address, 1)]
    mesh.wait(5)
    assert (a.up, b.up) == (AB, BA)


def test_one_address_on_two_interfaces_is_two_links_that_fail_apart():
    mesh = Mesh()
    mesh.medium.join("a", "b"), mesh.medium.join("a", "c", "wlan1")
    a = Node(mesh, "a", ("wlan0", "wlan1")).start()
    Node(mesh, "b", address="fe80::99").start(), Node(mesh, "c", address="fe80::99").start()
    mesh.wait(3)
    assert a.up == {"b on wlan0", "c on wlan1"}
    mesh.medium.lose("a", "c")
    mesh.wait(1)
    assert a.up == AB


def test_two_nodes_with_one_name_are_reported_and_not_merged():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.join("a", "twin", b_interface="wlan7")
    Node(mesh, "twin", ("wlan7",), node="b").start()
    mesh.wait(3)
    assert "two nodes claim the name 'b'" in problems_of(a)
    assert [each.address for each in a.agent._adjacencies.discovered.values()] == [b.address]


@pytest.mark.parametrize("other", [b"other", None])
def test_the_wrong_key_is_named_at_both_ends(other):
    mesh = Mesh()
    mesh.medium.join("a", "b")
    a, b = Node(mesh, "a").start(), Node(mesh, "b", key=other).start()
    mesh.wait(3)
    assert a.up == b.up == set()
    assert "another probe key" in problems_of(a) and "another probe key" in problems_of(b)


def test_replayed_packets_neither_keep_a_link_up_nor_bring_it_down():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.tape = tape = []
    mesh.wait(2)
    b.start()
    mesh.wait(2)
    mesh.medium.tape = None

    def replay(seconds):
        for i in range(500 * seconds):
            sender, datagram = tape[i % len(tape)]
            if not datagram.is_ping:
                a.receive(b, "wlan0", datagram)
            elif sender is b:
                a.receive(b, "wlan0", datagram, is_pong=True)
            mesh.wait(0.002)

    replay(3)
    assert a.failures == b.failures == []
    mesh.medium.lose("a", "b")
    replay(1)
    assert a.up == set()


def bare(node):
    return json.loads(node.mesh.broker.retained[f"wr3/node/{node.name}/agent"])["bare"]


def fixed(name, address):
    return [{"id": name, "interface": "wlan0", "addresses": [address]}]


def test_a_configured_neighbour_with_no_agent_is_up_and_a_wrong_address_is_named():
    mesh = Mesh()
    mesh.medium.join("a", "b")
    a = Node(mesh, "a", links=fixed("a-b", "fe80::2") + fixed("a-c", "fe80::77")).start()
    b = Node(mesh, "b", links=fixed("b-a", "fe80::1")).start()
    b.kill()
    mesh.wait(7)
    assert (a.up, bare(a)) == ({"a-b"}, ["a-b"])
    assert "'a-c': no answer from fe80::77" in problems_of(a)

    b.start()
    mesh.wait(3)
    assert bare(a) == []
    assert "'b' has another id" in problems_of(a)
    b.stop()
    mesh.wait(5)
    assert (a.failures, bare(a)) == ([], ["a-b"])


class FirstRelease(Node):
    """Speaks version 1 by itself, and keeps the times of the probes that count."""

    def start(self):
        self.serial, self.echo, self.counted = 0, (bytes(8), 0), []
        self.refused = 0
        self.tick()
        return self

    def tick(self):
        self.serial += 1
        body = struct.pack("!4s8sQ8sQ", b"wr3\x01", b"released", self.serial, *self.echo)
        self.send(Datagram("wlan0", "fe80::1", body + hmac.digest(b"k", body, "sha256")[:16]))
        self.mesh.at(self.mesh.now + 0.09, self.tick)

    def receive(self, sender, interface, datagram, is_pong=False):
        if datagram.is_ping:
            return super().receive(sender, interface, datagram, is_pong)
        body, tag = datagram.payload[:36], datagram.payload[36:]
        if tag != hmac.digest(b"k", body, "sha256")[:16]:
            self.refused += 1
            return None
        _, *self.echo, session, serial = struct.unpack("!4s8sQ8sQ", body)
        self.counted += [self.mesh.now] * (session == b"released" and self.serial - serial <= 6)
        return None


def test_an_agent_of_the_first_release_keeps_its_link():
    mesh = Mesh()
    mesh.medium.join("a", "b")
    a = Node(mesh, "a", links=fixed("a-b", "fe80::2")).start()
    b = FirstRelease(mesh, "b").start()
    mesh.wait(10)
    gaps = [later - earlier for earlier, later in zip(b.counted, b.counted[1:], strict=False)]
    assert (a.up, bare(a), b.refused) == ({"a-b"}, [], 0)
    assert len(gaps) > 90 and max(gaps) < 0.1
    mesh.medium.lose("a", "b")
    mesh.wait(0.3)
    assert a.up == set()


@pytest.mark.long
def test_25_nodes_on_one_lossy_segment_stay_under_the_stated_rate():
    names = [f"n{i}" for i in range(25)]
    mesh, *nodes = mesh_of([f"{a}-{b}" for a, b in combinations(names, 2)])
    mesh.wait(4)
    mesh.medium.everywhere, mesh.medium.tape = 0.3, []
    for node in nodes:
        node.sent.clear()
    mesh.wait(10)
    most = pacing.BUSY_PER_NODE + pacing.EXTRAS_PER_SECOND
    assert max(node.sent.total() for node in nodes) / 10 < most
    assert (
        seconds_on_air((datagram for _, datagram in mesh.medium.tape), mesh.medium.echoes, 24) / 10
        < 0.5
    )
    assert all(len(node.up) == 24 and not node.failures for node in nodes)


def seconds_on_air(datagrams, echoes, rate):
    """Multicast goes at 6 Mbit/s, whatever the rate."""
    sizes = ((k, 1500 if k.fills_mtu else 48 + len(k.payload)) for k in datagrams)
    each = [(size, k.address == EVERYONE[6]) for k, size in sizes]
    # An echo goes there and back. A real node has two IP versions.
    each += [(57, False)] * 4 * len(echoes)
    return sum(airtime(size, 6 if to_all else rate, multicast=to_all) for size, to_all in each)


def test_the_airtime_of_probes_with_ten_neighbours_is_as_documented():
    mesh, hub, *_ = mesh_of([f"hub-n{i}" for i in range(10)], 0)
    mesh.wait(1)
    mesh.medium.tape = []
    mesh.wait(10)
    own = [datagram for sender, datagram in mesh.medium.tape if sender is hub]
    echoes = [echo for sender, echo in mesh.medium.echoes if sender is hub]
    shares = {rate: seconds_on_air(own, echoes, rate) / 10 for rate in (6, 12, 24, 54)}
    assert shares == pytest.approx({6: 0.054, 12: 0.036, 24: 0.026, 54: 0.022}, abs=0.0006)


@pytest.mark.long
@pytest.mark.parametrize(("is_busy", "most"), [(False, 0.03), (True, 0.1)])
def test_22_nodes_in_earshot_keep_to_their_share_of_the_channel(is_busy, most):
    mesh = Mesh([f"n{a}-n{b}" for a, b in combinations(range(22), 2)])
    mesh.is_busy = is_busy
    mesh.start(10).medium.tape = []
    mesh.wait(15)
    assert (
        seconds_on_air((datagram for _, datagram in mesh.medium.tape), mesh.medium.echoes, 24) / 15
        <= most
    )
    assert all(len(node.up) == 21 and not node.failures for node in mesh.nodes.values())


def taped(key):
    mesh = Mesh()
    mesh.medium.join("a", "b")
    mesh.medium.tape = []
    a, b = Node(mesh, "a", key=key).start(), Node(mesh, "b", key=key).start()
    mesh.wait(3)
    say(b, prefixes=("192.0.2.0/24",))
    mesh.wait(0.1)
    packets = [d.payload for sender, d in mesh.medium.tape if sender is b and not d.is_ping]
    mesh.medium.tape = None
    return mesh, a, b, packets


def test_the_parser_accepts_or_refuses_anything_and_what_it_accepts_it_can_write():
    *_, packets = taped(None)
    accepted = 0
    for packet in mutations(packets, random.Random(0), 30_000):
        with suppress(wire.MalformedError):
            body = Sealed.of(packet).body
            probe = older.decode_probe(body) or wire.decode(body)
            assert probe.version == 1 or wire.decode(wire.encode(probe)) == probe
            accepted += 1
    assert 3000 < accepted < 27_000


def test_with_a_key_a_flood_of_forgeries_changes_nothing():
    mesh, a, b, packets = taped(b"k")
    known = a.agent._neighbours
    before = known.discovery.revision, known.database.revision
    for i, packet in enumerate(mutations(packets, random.Random(1), 20_000)):
        address = b.address if i % 2 else f"fe80::1:{i:x}"
        a.tell(events.Heard("wlan0", address, packet, 255, a.address, 7333))
        a.tell(events.Pong("wlan0", address, packet[:16]))
        mesh.wait(0.0002)
    assert (known.discovery.revision, known.database.revision) == before
    assert a.failures == b.failures == []


def test_with_no_key_a_flood_from_many_addresses_is_bounded_and_displaces_nobody():
    mesh, a, b, packets = taped(None)
    a.sent.clear()
    mesh.wait(10)
    usual, a.sent = a.sent.total(), Counter()
    for i, packet in enumerate(mutations(packets, random.Random(2), 20_000)):
        a.tell(events.Heard("wlan0", f"fe80::1:{i:x}", packet, 255))
        mesh.wait(0.0005)
    assert len(a.agent._discovery.by_address) <= MAX_STRANGERS + 1
    assert a.sent.total() < usual + pacing.STRANGER_BURST + 10 * pacing.STRANGERS_PER_SECOND + 5
    assert (a.up, a.failures, b.failures) == (AB, [], [])
