"""The lab's moving meshes: the trace and the figures, and that the medium acts on real packets."""

import random
import socket
from contextlib import suppress
from itertools import islice, pairwise
from math import dist
from statistics import mean

import pytest

from benchmarks.moving import airtime, score, trace
from benchmarks.moving.meshes import Mesh
from benchmarks.moving.streams import MARK, Streams
from controller.agent.core.radio.airtime import airtime as agents_airtime


def links(**losses):
    return {frozenset(ends): loss for ends, loss in losses.items()}


def minute(seed, speed, **more):
    return list(islice(trace.roam(seed, speed, **more), trace.ticks(60)))


def test_a_node_keeps_its_speed_and_its_area():
    points = list(islice(trace.walk(random.Random(1), trace.HALVES[1], 25), 5000))
    steps = [dist(*pair) / trace.TICK for pair in pairwise(points)]
    assert max(steps) == pytest.approx(25) and mean(steps) > 24.5
    assert all(500 <= x <= 1000 and 0 <= y <= 500 for x, y in points)


def test_a_seed_fixes_a_trace_that_starts_whole_and_changes_with_the_speed():
    assert minute(1, 8) == minute(1, 8) != minute(2, 8)
    assert all(trace.is_whole(next(trace.roam(k, 8, trace.fading))) for k in range(20))
    slow, fast = (trace.changes_a_second(minute(1, speed)) for speed in (8, 25))
    assert 0.5 < slow < 2 < fast < 6


def test_a_clean_path_has_no_lossy_link():
    assert [trace.fading(metres) for metres in (280, 280.1, 340, 400, 900)] == [0, 0.01, 0.5, 1, 1]
    mesh = links(ab=0, cd=0, bc=0, de=0.01)
    assert trace.islands(mesh, "abcdef")["a"] == set("abcd")
    assert trace.islands(trace.walled(mesh, set("cde")), "abcdef")["a"] == set("ab")


def test_only_packets_with_a_path_count_and_a_gap_is_of_one_stream():
    # A packet arrives (+), is lost (-), or has no path and is lost (.) or arrives anyway (!).
    fates = {("a", "b"): "--+---.--!", ("b", "a"): "-+-+-+++++"}
    sent = [(at, pair, fates[pair][at]) for at in range(10) for pair in fates]
    packets = [score.Packet(i, at, pair, fate in "+-") for i, (at, pair, fate) in enumerate(sent)]
    arrived = {i for i, (*_, fate) in enumerate(sent) if fate in "+!"}
    assert score.delivered(packets, arrived) == pytest.approx(8 / 18)
    assert score.longest_gap(packets, arrived, 1) == 3
    assert score.seconds_lost(packets, arrived, 1) == 7
    assert score.first_full_round(packets, arrived, 2) == 2
    assert score.first_full_round(packets[:4], arrived, 2) is None


@pytest.mark.parametrize("size", [48, 85, 1500])
def test_the_lab_and_the_agent_agree_on_the_airtime_of_a_frame(size):
    unicast, multicast = (bytes([first]).ljust(14 + size) for first in (2, 1))
    assert airtime.airtime(unicast) == pytest.approx(agents_airtime(size, 24))
    assert airtime.airtime(multicast) == pytest.approx(agents_airtime(size, 6, multicast=True))


def route(mesh, node, to, by):
    """The neighbour's entry is fixed, so that no lost ARP request counts as a loss."""
    hardware = mesh.run(by, "cat", "/sys/class/net/wlan0/address").strip()
    via = mesh.address(by)
    text = f"neigh replace {via} lladdr {hardware} dev wlan0\n"
    text += f"route replace {mesh.address(to)} via {via} dev wlan0 onlink"
    mesh.run(node, "ip", "-batch", "-", text=text)


def broadcasts_heard(mesh, count):
    heard = 0
    with mesh.udp("a") as sender, mesh.inside("b"), socket.socket(type=socket.SOCK_DGRAM) as ear:
        ear.bind(("", 9000))
        ear.settimeout(0.001)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for _ in range(count):
            sender.sendto(MARK, ("255.255.255.255", 9000))
            with suppress(TimeoutError):
                heard += bool(ear.recv(256))
    return heard / count


@pytest.mark.long
def test_moves_retries_and_loops_act_on_real_packets(root):
    with Mesh("abcd") as mesh:
        route(mesh, "a", "b", by="b"), route(mesh, "a", "c", by="c")
        with Streams([mesh], [("a", "b"), ("a", "c")], 100) as streams:
            streams.play([links(ab=0), links(ac=0), links(ab=0, ac=0), {}] * 3)
        with_path = {each.number for each in streams.packets if each.had_path}
        assert streams.arrived[mesh] == with_path
        assert len(with_path) == pytest.approx(len(streams.packets) / 2, abs=6)

        for mesh.retries, unicast in ((False, 0.2), (True, 1 - 0.8**8)):
            mesh.set_links({})
            with Streams([mesh], [("a", "b")], 1000) as streams:
                streams.stay(links(ab=0.8), 1)
            assert len(streams.arrived[mesh]) / 1000 == pytest.approx(unicast, abs=0.06)
            with airtime.Listener(mesh) as heard:
                assert broadcasts_heard(mesh, 1000) == pytest.approx(0.2, abs=0.06)
            assert heard.frames[airtime.LAB] == 1000 and not heard.frames[airtime.AGENTS]

        assert mesh.expired() == 0
        for node, by in ("ab", "bc", "cb"):
            route(mesh, node, "d", by)
        with Streams([mesh], [("a", "d")], 100) as streams:
            looped = streams.stay(links(ab=0, bc=0), 0.5)
        assert mesh.expired() == len(looped) > 0

        with pytest.raises(RuntimeError, match="syntax error"):
            mesh.set_losses({}, "no such rule;")
