"""The flooding of notices, on a fake clock."""

from collections import Counter
from itertools import combinations

import pytest

from controller.agent.links import pacing, wire
from controller.agent.links.notices import link_hash, origin_of
from tests.support.ether import Station, mesh_of

GRID = [f"n{i}-n{i + 1}" for i in range(25) if i % 5 < 4] + [f"n{i}-n{i + 5}" for i in range(20)]


def say(station, *down):
    notices = station.neighbours.notices
    notices.say(notices.draft(list(down), unsteered=False))
    station.poll()


def words_of(origin, stations):
    held = (station.neighbours.notices.by_origin.get(origin_of(origin)) for station in stations)
    return {notice and notice.down for notice in held}


def notices_on(tape):
    packets = ((sender, d) for sender, d in tape if not d.is_ping)
    return [
        (s.name, d.address, n) for s, d in packets for n in wire.decode(d.payload, b"k").notices
    ]


@pytest.mark.parametrize(("loss", "seconds"), [(0, 0.009), (0.15, 0.05), (0.4, 0.3)])
def test_a_notice_reaches_every_node(loss, seconds):
    ether, *stations = mesh_of(GRID)
    ether.lose(loss)
    say(stations[0], "x")
    ether.run(seconds)
    assert words_of("n0", stations) == {(link_hash("x"),)}


def test_a_notice_is_small_and_crosses_each_link_once():
    ether, *stations = mesh_of(GRID)
    ether.tape = []
    say(stations[12], "x")
    ether.run(3)
    sent = notices_on(ether.tape)
    assert set(Counter(sent).values()) == {1} and len(sent) < 2 * len(GRID)
    assert max(len(datagram.payload) for _, datagram in ether.tape) < 100


def test_on_one_segment_nobody_repeats_what_all_have_been_sent():
    names = [f"n{i}" for i in range(12)]
    ether, *stations = mesh_of([f"{a}-{b}" for a, b in combinations(names, 2)])
    for station in stations:
        station.neighbours.reached_by = lambda node: names
    ether.tape = []
    say(stations[0], "x")
    ether.run(1)
    assert len(notices_on(ether.tape)) == 11


def test_an_agent_that_was_cut_off_or_has_just_started_catches_up():
    ether, a, b, c = mesh_of(["a-b", "b-c"])
    ether.cut("b", "c")
    ether.run(1)
    say(a, "x")
    ether.run(1)
    assert words_of("a", [c]) == {None}
    ether.lose(0)
    ether.join("c", "d")
    d = Station(ether, "d")
    ether.run(4)
    assert words_of("a", [a, b, c, d]) == {(link_hash("x"),)}
    say(a)
    ether.run(0.1)
    assert words_of("a", [a, b, c, d]) == {()}


@pytest.mark.parametrize("sequence", [0, 40, 2**31 - 2, 2**31 + 5, 2**32 - 2])
@pytest.mark.parametrize("word", [(), ("y",)])
def test_after_a_restart_with_no_clock_and_no_state_the_new_word_wins(sequence, word):
    ether, a, *others = mesh_of(["a-b", "b-c", "c-a", "c-d"])
    a.neighbours.notices.own = a.neighbours.notices.own._replace(sequence=sequence)
    say(a, "x")
    ether.run(1)
    a.start()
    say(a, *word)
    ether.run(3)
    assert words_of("a", others) == {tuple(map(link_hash, word))}
    ether.tape = []
    ether.run(30)
    assert notices_on(ether.tape) == []


def test_a_link_that_flaps_is_told_of_at_a_limited_rate_and_the_last_word_arrives():
    ether, a, b = mesh_of(["a-b"])
    ether.tape = []
    for i in range(1000):
        say(a, f"x{i}")
        ether.run(0.01)
    ether.run(1)
    assert len(notices_on(ether.tape)) < 60
    assert words_of("a", [b]) == {(link_hash("x999"),)}


def test_two_nodes_with_one_name_cannot_start_a_storm():
    ether, a, b, _ = mesh_of(["a-b", "b-c"])
    ether.join("c", "twin")
    twin = Station(ether, "twin", node="a")
    say(a, "x"), say(twin, "y")
    ether.run(5)
    b.sent.clear()
    ether.run(10)
    assert b.sent.total() / 10 < pacing.PROBES_PER_SECOND


def test_without_the_key_a_node_cannot_tell_of_anything():
    ether, a, b = mesh_of(["a-b"])
    ether.join("b", "intruder")
    say(Station(ether, "intruder", key=b"other", node="a"), "x")
    ether.run(5)
    assert words_of("a", [a, b]) == {None}
