"""Discovery and liveness, on a fake clock."""

import hmac
import random
import struct
from contextlib import suppress
from itertools import combinations

import pytest

from controller.agent import problems
from controller.agent.host import ForeignRoute
from controller.agent.links import pacing, wire
from controller.agent.links.hello import EVERYONE
from controller.agent.links.neighbours import MAX_STRANGERS, Datagram
from controller.agent.radio.airtime import airtime
from tests.support.ether import Ether, Station, mesh_of

AB, BA = {"b on wlan0"}, {"a on wlan0"}


def problems_of(station):
    station.adjacencies.update(now := station.ether.now)
    found = problems.of_links(station.config, station.neighbours, station.adjacencies, now)
    return " ".join(text for _, text in found)


def detection(loss, seed, neighbours=1):
    ether, a, *_ = mesh_of([f"a-{name}" for name in "bcdefghijk"[:neighbours]], seed)
    ether.lose(loss)
    ether.run(10 * bool(loss) + ether.rng.random())
    ether.cut("a", "b", others=loss)
    began = ether.now
    ether.run(2)
    ((at, name),) = a.failures
    assert name == "b on wlan0"
    return at - began


@pytest.mark.parametrize("neighbours", [1, 10])
@pytest.mark.parametrize(("loss", "limit"), [(0, 0.25), (0.15, 0.5)])
def test_a_silent_drop_is_found_in_time(loss, limit, neighbours):
    assert max(detection(loss, seed, neighbours) for seed in range(12)) <= limit


@pytest.mark.parametrize("loss", [0.15, 0.3])
def test_loss_is_measured_and_is_no_failure_in_ten_minutes(loss):
    ether, *stations = mesh_of(["a-b", "b-c"])
    ether.lose(loss)
    ether.run(600)
    assert [station.failures for station in stations] == [[], [], []]
    for neighbour in stations[1].neighbours.by_address.values():
        assert neighbour.liveness.outbound_loss == pytest.approx(loss, abs=0.08)


def test_loss_is_known_by_the_end_that_sends():
    ether, a, b = mesh_of(["a-b"])
    ether.loss = lambda sender, _, datagram: 0.2 * (sender == "a")
    ether.run(30)
    (from_a,), (from_b,) = (each.neighbours.by_address.values() for each in (a, b))
    assert (from_a.liveness.outbound_loss > 0.1, from_b.liveness.outbound_loss) == (True, 0)
    ether.lose(0)
    ether.run(30)
    assert from_a.liveness.outbound_loss == 0


def test_a_link_that_works_one_way_is_down_at_both_ends_and_returns():
    ether, a, b = mesh_of(["a-b"])
    ether.loss = lambda sender, _, datagram: float(sender == "a")
    ether.run(0.26)
    assert a.up == b.up == set()
    ether.run(20)
    assert a.up == b.up == set()
    ether.lose(0)
    ether.run(3)
    assert (a.up, b.up, len(a.failures), len(b.failures)) == (AB, BA, 1, 1)


def test_a_starved_agent_is_no_failure_at_either_end():
    ether, a, b = mesh_of(["a-b"])
    for _ in range(10):
        a.stalled_until = ether.now + 1
        ether.run(2 + ether.rng.random())
    assert a.failures == b.failures == []


def test_a_queue_that_fills_is_no_failure():
    ether, a, b = mesh_of(["a-b"])
    began = ether.now
    # Twice what the link carries is offered, until half a second of it is waiting.
    ether.delay = lambda sender, _: min(0.5, ether.now - began) if sender == "a" else 0.001
    ether.loss = lambda sender, _, datagram: 0.3 * (sender == "a" and ether.now > began + 0.5)
    ether.run(60)
    assert a.failures == b.failures == []


def test_pings_alone_do_not_keep_a_discovered_link_up_for_long():
    ether, a, b = mesh_of(["a-b"])
    b.kill()
    ether.run(5)
    assert a.up == AB
    ether.run(6)
    assert a.up == set()


def test_a_neighbour_that_restarts_is_never_down():
    ether, a, b = mesh_of(["a-b"])
    b.kill()
    ether.run(1)
    b.start()
    ether.run(1)
    assert (a.up, b.up, a.failures, problems_of(a)) == (AB, BA, [], "")


def test_unicast_decides():
    ether = Ether()
    ether.join("a", "b")
    ether.loss = lambda _, __, datagram: float(datagram.address != EVERYONE[6])
    a, b = Station(ether, "a"), Station(ether, "b")
    ether.run(10)
    assert a.up == b.up == set()

    ether.loss = lambda _, __, datagram: float(datagram.address == EVERYONE[6])
    ether.run(10)
    a.start(), b.start()
    a.host.routes["2001:db8::/64"] = ForeignRoute((("wlan0", b.address),), by_daemon=True)
    ether.run(5)
    assert (a.up, b.up) == (AB, BA)


def test_one_address_on_two_interfaces_is_two_links_that_fail_apart():
    ether = Ether()
    ether.join("a", "b"), ether.join("a", "c", "wlan1")
    a = Station(ether, "a", ("wlan0", "wlan1"))
    Station(ether, "b", address="fe80::99"), Station(ether, "c", address="fe80::99")
    ether.run(3)
    assert a.up == {"b on wlan0", "c on wlan1"}
    ether.cut("a", "c")
    ether.run(1)
    assert a.up == AB


def test_two_nodes_with_one_name_are_reported_and_not_merged():
    ether, a, b = mesh_of(["a-b"])
    ether.join("a", "twin", b_interface="wlan7")
    Station(ether, "twin", ("wlan7",), node="b")
    ether.run(3)
    assert "two nodes claim the name 'b'" in problems_of(a)
    assert [each.address for each in a.adjacencies.discovered.values()] == [b.address]


@pytest.mark.parametrize("other", [b"other", None])
def test_the_wrong_key_is_named_at_both_ends(other):
    ether = Ether()
    ether.join("a", "b")
    a, b = Station(ether, "a"), Station(ether, "b", key=other)
    ether.run(2)
    assert a.up == b.up == set()
    assert "another probe key" in problems_of(a) and "another probe key" in problems_of(b)


def test_replayed_packets_neither_keep_a_link_up_nor_bring_it_down():
    ether, a, b = mesh_of(["a-b"])
    ether.tape = tape = []
    ether.run(2)
    b.start()
    ether.run(2)
    ether.tape = None

    def replay(seconds):
        for i in range(500 * seconds):
            sender, datagram = tape[i % len(tape)]
            if not datagram.is_ping:
                a.receive(b, "wlan0", datagram)
            elif sender is b:
                a.receive(b, "wlan0", datagram, is_pong=True)
            ether.run(0.002)

    replay(3)
    assert a.failures == b.failures == []
    ether.cut("a", "b")
    replay(1)
    assert a.up == set()


def fixed(name, address):
    return [{"id": name, "interface": "wlan0", "addresses": [address]}]


def test_a_configured_neighbour_with_no_agent_is_up_and_a_wrong_address_is_named():
    ether = Ether()
    ether.join("a", "b")
    a = Station(ether, "a", links=fixed("a-b", "fe80::2") + fixed("a-c", "fe80::77"))
    b = Station(ether, "b", links=fixed("b-a", "fe80::1"))
    b.kill()
    ether.run(6)
    assert (a.up, a.adjacencies.bare(ether.now)) == ({"a-b"}, ["a-b"])
    assert "'a-c': no answer from fe80::77" in problems_of(a)

    b.start()
    ether.run(2)
    assert a.adjacencies.bare(ether.now) == []
    assert "'b' has another id" in problems_of(a)
    b.send(b.neighbours.farewell(ether.now))
    b.kill()
    ether.run(3)
    assert (a.failures, a.adjacencies.bare(ether.now)) == ([], ["a-b"])


class FirstRelease(Station):
    """Speaks version 1 by itself, and keeps the times of the probes that count."""

    def start(self):
        self.neighbours, self.serial, self.echo, self.counted = None, 0, (bytes(8), 0), []
        self.refused = 0
        self.tick()

    def tick(self):
        self.serial += 1
        body = struct.pack("!4s8sQ8sQ", b"wr3\x01", b"released", self.serial, *self.echo)
        self.send([Datagram("wlan0", "fe80::1", body + hmac.digest(b"k", body, "sha256")[:16])])
        self.ether.at(self.ether.now + 0.09, self.tick)

    def receive(self, sender, interface, datagram, is_pong=False):
        if datagram.is_ping:
            return super().receive(sender, interface, datagram, is_pong)
        body, tag = datagram.payload[:36], datagram.payload[36:]
        if tag != hmac.digest(b"k", body, "sha256")[:16]:
            self.refused += 1
            return None
        _, *self.echo, session, serial = struct.unpack("!4s8sQ8sQ", body)
        self.counted += [self.ether.now] * (session == b"released" and self.serial - serial <= 6)
        return None


def test_an_agent_of_the_first_release_keeps_its_link():
    ether = Ether()
    ether.join("a", "b")
    a = Station(ether, "a", links=fixed("a-b", "fe80::2"))
    b = FirstRelease(ether, "b")
    ether.run(10)
    gaps = [later - earlier for earlier, later in zip(b.counted, b.counted[1:], strict=False)]
    assert (a.up, a.adjacencies.bare(ether.now), b.refused) == ({"a-b"}, [], 0)
    assert len(gaps) > 90 and max(gaps) < 0.1
    ether.cut("a", "b")
    ether.run(0.3)
    assert a.up == set()


def test_25_nodes_on_one_lossy_segment_stay_under_the_stated_rate():
    names = [f"n{i}" for i in range(25)]
    ether, *stations = mesh_of([f"{a}-{b}" for a, b in combinations(names, 2)])
    ether.run(4)
    ether.lose(0.3)
    for station in stations:
        station.sent.clear()
    ether.run(10)
    most = pacing.PROBES_PER_SECOND + pacing.EXTRAS_PER_SECOND
    assert max(station.sent.total() for station in stations) / 10 < most
    assert all(len(station.up) == 24 and not station.failures for station in stations)


@pytest.mark.parametrize(("rate", "share"), [(6, 0.026), (12, 0.019), (24, 0.015), (54, 0.013)])
def test_the_airtime_of_probes_with_ten_neighbours_is_as_documented(rate, share):
    ether, hub, *_ = mesh_of([f"hub-n{i}" for i in range(10)])
    ether.tape = []
    ether.run(30)
    seconds = 0
    for _, datagram in (item for item in ether.tape if item[0] is hub):
        is_hello = datagram.address == EVERYONE[6]
        seconds += airtime(48 + len(datagram.payload), 6 if is_hello else rate, multicast=is_hello)
    assert seconds / 30 == pytest.approx(share, abs=0.0006)


def mutations(packets, rng, count):
    for _ in range(count):
        packet = bytearray(rng.choice(packets))
        for _ in range(rng.choice([1, 1, 2, 8])):
            at = rng.randrange(len(packet) + 1)
            packet[at : at + rng.choice([0, 1, 1, 1, 4, 999])] = rng.randbytes(
                rng.choice([0, 1, 1, 4])
            )
        yield bytes(packet)


def taped(key):
    ether = Ether()
    ether.join("a", "b")
    ether.tape = []
    a, b = Station(ether, "a", key=key), Station(ether, "b", key=key)
    ether.run(1)
    b.neighbours.notices.say(b.neighbours.notices.draft(["x", "y"], True)._replace(view=(1, 2)))
    b.poll()
    ether.run(0.1)
    packets = [d.payload for sender, d in ether.tape if sender is b and not d.is_ping]
    ether.tape = None
    return ether, a, b, packets


def test_the_parser_accepts_or_refuses_anything_and_what_it_accepts_it_can_write():
    *_, packets = taped(None)
    accepted = 0
    for packet in mutations(packets, random.Random(0), 30_000):
        with suppress(wire.MalformedError, wire.WrongKeyError):
            probe = wire.decode(packet, None)
            assert wire.decode(wire.encode(probe, None), None) == probe
            accepted += 1
    assert 3000 < accepted < 27_000


def test_with_a_key_a_flood_of_forgeries_changes_nothing():
    ether, a, b, packets = taped(b"k")
    before = a.neighbours.revision, dict(a.neighbours.notices.by_origin)
    for i, packet in enumerate(mutations(packets, random.Random(1), 20_000)):
        address = b.address if i % 2 else f"fe80::1:{i:x}"
        a.neighbours.receive("wlan0", address, packet, ether.now)
        a.neighbours.receive_pong("wlan0", address, packet[:16], ether.now)
        a.poll()
        ether.run(0.0002)
    assert (a.neighbours.revision, a.neighbours.notices.by_origin) == before
    assert a.failures == b.failures == []


def test_with_no_key_a_flood_from_many_addresses_is_bounded_and_displaces_nobody():
    ether, a, b, packets = taped(None)
    a.sent.clear()
    for i, packet in enumerate(mutations(packets, random.Random(2), 20_000)):
        a.neighbours.receive("wlan0", f"fe80::1:{i:x}", packet, ether.now)
        a.poll()
        ether.run(0.0005)
    assert len(a.neighbours.by_address) <= MAX_STRANGERS + 1
    assert a.sent.total() < pacing.STRANGER_BURST + 10 * (pacing.STRANGERS_PER_SECOND + 16)
    assert (a.up, a.failures, b.failures) == (AB, [], [])
